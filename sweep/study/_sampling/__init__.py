"""Distributions, and the designs that sample them."""
