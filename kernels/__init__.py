"""Symbolic equations in, compiled array functions out. Private to episweep."""
