"""Expression graphs evaluated with NumPy, for work that is not worth compiling."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kernels.expr import NUMPY, Expr, walk


def evaluate_all(roots: Iterable[Expr], values: Mapping[str, Any]) -> list[Any]:
    """Values broadcast as in NumPy. Invalid operations give NaN or infinity, silently."""
    roots = list(roots)
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.args:
                known[node] = NUMPY[node.op](*(known[arg] for arg in node.args))
            else:
                known[node] = values[node.value] if node.op == "symbol" else node.value
    return [known[root] for root in roots]


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    return evaluate_all([expr], values)[0]
