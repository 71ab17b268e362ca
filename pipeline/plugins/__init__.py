"""Users' own estimators, families and schemes: loading, identifying and shipping them."""
