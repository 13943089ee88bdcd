"""Results as CSV tables and figure files."""
