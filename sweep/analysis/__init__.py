"""Sensitivity indices, summaries and thresholds."""
