"""The memory, disk space and time that a study will need."""
