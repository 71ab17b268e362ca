"""A run on disk or in object storage. Its files are its whole state."""
