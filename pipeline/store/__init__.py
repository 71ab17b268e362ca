"""Store a run on disk or in object storage. The files are the whole state of the run."""
