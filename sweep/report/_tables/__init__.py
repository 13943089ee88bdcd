"""The tables of a result, for the terminal, the page and CSV."""
