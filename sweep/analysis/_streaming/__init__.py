"""Statistics in forms that can be merged and stored."""
