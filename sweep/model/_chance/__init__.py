"""Runs with chance: a model's flows as jumps, and what its outputs then mean."""
