"""Load users' own estimators, families and schemes, identify them, and send them to workers."""
