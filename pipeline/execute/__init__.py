"""Work out what is missing, and have Dask workers compute it."""
