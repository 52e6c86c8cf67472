"""Dask collections, as partitions of checked rows that belong together."""
