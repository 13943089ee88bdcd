"""The search for the best controls."""
