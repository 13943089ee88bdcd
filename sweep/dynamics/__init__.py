"""One parameter set examined: equilibria, stability and bifurcations."""
