"""Read a user's own data file, however it was saved, without guessing."""
