"""The largest study that is accepted. docs/limits.md states these."""

MAX_UNCERTAIN = 1000
MAX_GRID_KEYS = 16
MAX_GRID_VALUES = 1_000_000
MAX_SCENARIOS = 256
MAX_CELLS = 100_000_000
MAX_RUNS = 10**12
MAX_N = 2**28
MAX_HELD_VALUES = 10**9
"""Rows times parameters of a design that is built whole, at 8 bytes each."""
MAX_MORRIS_N = 1_000_000
MAX_OUTPUTS = 1000
MAX_TIMES = 100_000
MAX_LEVELS = 1000
MAX_INTERVALS = 120
MAX_POLICY_VARIABLES = 600
MAX_POLICY_N = 2**20
MAX_SEED = 2**63 - 1
