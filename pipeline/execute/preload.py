"""Imported by the fork server, so that every local worker starts with these in memory."""

import gc

from pipeline.collector import without_collector

with without_collector():
    import distributed  # noqa: F401
    import pandas  # noqa: F401 - Dask and Arrow both import it on first use

    from pipeline.execute import pool, tasks  # noqa: F401

    gc.freeze()  # no worker's collector needs to visit, and so copy, the imported objects
