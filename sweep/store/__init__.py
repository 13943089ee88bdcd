"""The result's schema, NetCDF files and checkpoints."""
