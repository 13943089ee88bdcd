"""Likelihoods, the sampler and its diagnostics."""
