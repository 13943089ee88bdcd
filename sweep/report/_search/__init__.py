"""What a report says of a search: its controls, its compartments and its optimality conditions."""
