"""Terminal tables, plots, HTML and CSV."""
