"""The work-precision benchmark of the integrators."""
