"""Many solves at once, on local cores or a Dask cluster, resumed after an interruption."""
