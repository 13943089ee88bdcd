"""The public Model, and the evaluation of output terms for a batch of runs."""
