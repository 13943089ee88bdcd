"""What chance adds to a study: one more uncertain input, and checks on a sample of the runs."""
