"""SBML files as model files."""
