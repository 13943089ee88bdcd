"""F and V, and the numbers that come from them: written out for a few states, and looped for many."""
