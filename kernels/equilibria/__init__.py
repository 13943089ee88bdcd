"""The search for equilibria, which serves output terms, inspection and bifurcation diagrams."""
