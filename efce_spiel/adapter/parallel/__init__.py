"""Walks a game as separate subtrees: on threads, in processes or on a Dask cluster."""
