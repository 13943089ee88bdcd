"""Finds the ranges of inputs in which a condition holds."""
