"""Arrays, errors, options and registries: what every other part stands on."""
