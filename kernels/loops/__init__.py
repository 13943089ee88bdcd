"""Rolls a large batch of expressions into loops, so that code grows with its variety and not its size."""
