"""Text to a System: the grammar and model files."""
