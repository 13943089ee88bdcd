"""The rules of Newton's method from a scattered start. They work on expressions and on arrays alike.

Changes are measured in units of each state, and each rate beside the sum of its terms, so neither sizes
nor speeds matter. Three additions to the diagonal of the Jacobian lead starts to different roots:

- damping, which makes the steps implicit Euler steps that grow as the rates fall. They seek stable states;
- deflation, which solves for the growth per infected head, and so is not drawn to where there are none;
- holding the entry states at first, until the others have adapted to them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

MOST_STEPS = 60
BALANCED = 1e-9  # a rate beside its terms
EXACT = 1e-15  # likewise, and so small that another step would only add rounding error
SINGULAR = 1e12  # a response to a unit push
_NEGLIGIBLE = 1e-13  # of a state's typical size
_HOLD, _HELD_STEPS = 1e8, 2


class NewtonSettings(NamedTuple):
    """Each field has one value for each start."""

    damping: Any
    deflates: Any  # 0 or 1
    holds: Any  # 0 or 1


@dataclass(frozen=True)
class StateRules:
    """The rules for one state of a kernel, or for arrays of all the states."""

    where: Callable[[Any, Any, Any], Any]
    size: Any
    is_bounded: Any
    is_infected: Any
    is_entry: Any

    def unit(self, x: Any) -> Any:
        return self.where(self.is_bounded & (x > 0), x, abs(x) + 1e-3 * self.size)

    def shift(self, settings: NewtonSettings, step: Any, x: Any, right: Any, residual: Any) -> Any:
        """Return what to take off the diagonal. `right` is the scaled right-hand side."""
        deflation = self.where(self.is_infected & (x > 0), settings.deflates * right, 0)
        hold = self.where(self.is_entry & (step < _HELD_STEPS), _HOLD * settings.holds, 0)
        return settings.damping * residual + EXACT - deflation + hold

    def moved(self, x: Any, change: Any, rate: Any) -> Any:
        """A state that cannot be negative stops short of zero. One that fades, or idles there, is zero."""
        new = self.where(self.is_bounded & (change < -0.99 * x), 0.01 * x, x + change)
        fades = (abs(new) <= 0.6 * abs(x)) | ((abs(x) <= 0) & (abs(rate) <= 0))
        return self.where(fades & (abs(new) <= _NEGLIGIBLE * self.size), 0.0, new)

    def is_still(self, x: Any, change: Any) -> Any:
        return abs(change) <= 1e-9 * abs(x) + 1e-3 * _NEGLIGIBLE * self.size


def has_converged(residual: Any, are_still: Any) -> Any:
    return (residual <= EXACT) | (are_still & (residual < BALANCED))
