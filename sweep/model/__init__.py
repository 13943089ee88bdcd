"""Model files, expressions, R0, equilibria and stability."""
