"""Lowers the source that the writer produces to explicit vector instructions, inside Numba."""
