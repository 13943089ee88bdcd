"""What the methods that SALib computes, one column at a time, have in common."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sweep.analysis._plan import Plan

_global_state = threading.Lock()


def problem_of(plan: Plan) -> dict[str, Any]:
    return {"num_vars": len(plan.design.names), "names": list(plan.design.names)}


def stacked(results: list[Any], *keys: str) -> dict[str, np.ndarray]:
    return {key: np.array([np.ma.filled(each[key], np.nan) for each in results], dtype=float) for key in keys}


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """SALib draws from NumPy's global generator."""
    # BLAS threads only fight over SALib's many small products.
    with _global_state, warnings.catch_warnings(), threadpool_limits(1, "blas"):
        # The result says this itself, and its verdict does not rest on those intervals.
        warnings.filterwarnings("ignore", "FAST confidence intervals are estimated via bootstrap")
        state = np.random.get_state()
        np.random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(state)
