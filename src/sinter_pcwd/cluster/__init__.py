"""Collection of statistics on a Dask cluster."""
