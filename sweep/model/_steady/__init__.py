"""The output terms that need no trajectory."""
