"""What is worked out across the scenarios, grid cells and controls of one study."""
