"""Walks that are shared among processes or a Dask cluster, and the payoffs that a cluster keeps."""
