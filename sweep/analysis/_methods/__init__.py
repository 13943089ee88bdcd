"""Sensitivity indices, one file for each kind."""
