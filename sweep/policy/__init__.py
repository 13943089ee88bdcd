"""Comparison and optimisation of controls."""
