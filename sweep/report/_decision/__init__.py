"""How a comparison at several prices, and the drivers of a decision, are shown."""
