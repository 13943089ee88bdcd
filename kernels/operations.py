"""The operations of expression graphs, and what they mean in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs")
COMPARISONS = ("lt", "le", "eq")
CONDITIONS = (*COMPARISONS, "and", "or", "not")
NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS},
    "floor": np.floor,
    "atan": np.arctan,
    "log10": np.log10,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "lookup": lambda curve, x: curve(x),
    "gather": lambda table, index: table.at(index),
    "search": lambda table, x: table.search(x),
    "call": lambda routine, *args: routine.evaluate(*args),
}
