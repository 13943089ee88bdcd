"""Runs with chance: the lane driver of kernels/ode, with random jumps between its steps."""
