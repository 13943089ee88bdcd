"""Reproduction numbers and equilibria, one run in each lane."""
