"""The report of a run: a page, with its tables and figures as files for a paper."""
