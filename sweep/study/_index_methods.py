"""The names of the sensitivity methods. `sweep/analysis/_methods/NAME.py` declares each one."""

INDEX_METHODS = (
    "sobol",
    "fast",
    "morris",
    "prcc",
    "pawn",
    "delta",
    "regional",
    "shapley",
)
