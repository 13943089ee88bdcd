"""Chunks, Dask, checkpoints and the stored result."""
