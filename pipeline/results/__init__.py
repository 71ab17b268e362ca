"""Read a stored run: its tables, its progress and its replicates."""
