"""Controls that change in time, found by Newton's method on gradients from the adjoint equations."""
