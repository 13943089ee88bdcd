"""From the text of one expression to a graph: its syntax, its functions, and its loops over sets."""
