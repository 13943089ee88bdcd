"""Work on a dask.distributed cluster: reaching it or starting it, watching it, and feeding it."""
