"""Initial value problems, solved in lanes."""
