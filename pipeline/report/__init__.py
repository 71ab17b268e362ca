"""Write the report of a run: an HTML page, and its tables and figures as files for a paper."""
