"""How an epidemic unfolds: its curve, and the flows behind it."""
