"""When things happen: equal instants, repeating events, and the times that a run must respect."""
