"""The rules of Newton's method from a scattered start, for lanes and for arrays alike.

Changes are measured in units of each state, and each rate beside the sum of its terms, so neither sizes
nor speeds matter. Three additions to the diagonal of the Jacobian lead starts to different roots:

- damping, which makes the steps implicit Euler steps that grow as the rates fall. They seek stable states;
- deflation, which solves for the growth per infected head, and so is not drawn to where there are none;
- holding the entry states at first, until the others have adapted to them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

MOST_STEPS = 60
HELD_STEPS = 2
HOLD = 1e8
BALANCED = 1e-9  # a rate beside its terms
SINGULAR = 1e12  # a response to a unit push
NEGLIGIBLE = 1e-13  # of a state's typical size

Where = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Manner:
    """Of each start."""

    damping: Any
    deflates: Any  # 0 or 1
    holds: Any  # 0 or 1


def unit(x: Any, size: Any, bounded: Any, where: Where) -> Any:
    return where(bounded & (x > 0), x, abs(x) + 1e-3 * size)


def moved(x: Any, change: Any, rate: Any, size: Any, bounded: Any, where: Where) -> Any:
    """A state that cannot be negative stops short of zero. One that fades, or idles there, is zero."""
    new = where(bounded & (change < -0.99 * x), 0.01 * x, x + change)
    fades = (abs(new) <= 0.6 * abs(x)) | ((abs(x) <= 0) & (abs(rate) <= 0))
    return where(fades & (abs(new) <= NEGLIGIBLE * size), 0.0, new)


def is_still(x: Any, change: Any, size: Any) -> Any:
    return abs(change) <= 1e-9 * abs(x) + 1e-3 * NEGLIGIBLE * size
