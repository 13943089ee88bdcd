"""The sampler: Markov chains that are tempered from the prior, with proposals that learn the shape."""
