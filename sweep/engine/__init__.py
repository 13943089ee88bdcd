"""Chunks of runs, and where they run: threads or a cluster."""
