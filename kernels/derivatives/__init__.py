"""Derivatives of a run with respect to its inputs: forward for few of them, and adjoint for many."""
