"""Compiled loops, written by hand: those that reduce values to statistics, and those of the sampler."""
