"""Compiled loops that reduce columns of values to statistics, without Python's lock."""
