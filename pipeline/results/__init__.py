"""A stored run: its tables, its progress and its replicates."""
