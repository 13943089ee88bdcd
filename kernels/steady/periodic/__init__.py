"""R0 under periodic rates."""
