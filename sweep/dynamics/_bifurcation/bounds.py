"""What ends a branch: the ends of the parameter's range, and zero for states that cannot be negative."""

import numpy as np

from kernels.equilibria.problem import Floats
from sweep.dynamics._bifurcation.curve import Window
from sweep.dynamics._stability.dynamics import ReducedModel

_NOISE = 1e-9  # in units of arclength


class FeasibleBounds:
    """The bounds as planes, seen from the point x."""

    def __init__(self, dynamics: ReducedModel, window: Window, x: Floats) -> None:
        self._x, self._window, self._units = x, window, window.units(x)
        states, parameter = dynamics.expand.linearise(x), np.identity(len(x))[-1]
        normals = np.vstack([states.jacobian[dynamics.nonnegative], parameter, -parameter])
        gaps = np.append(states.rates[dynamics.nonnegative], [x[-1] - window.low, window.high - x[-1]])
        units = np.maximum(abs(normals) @ self._units, np.finfo(float).tiny)
        self._normals, self._gaps = normals / units[:, None], gaps / units

    @property
    def inside(self) -> bool:
        return bool((self._gaps >= -_NOISE).all())

    def room(self, tangent: Floats) -> float:
        """Return the distance to the first bound, in multiples of `tangent`."""
        speeds = -self._normals @ tangent
        gaps = self._gaps.clip(min=0)
        return float((gaps[speeds > _NOISE] / speeds[speeds > _NOISE]).min(initial=np.inf))

    def reached(self, tangent: Floats) -> Floats:
        """Return the point on the first bound, with the values that end there made exact."""
        x = self._x + self.room(tangent) * tangent
        close = 1e-7 * self._units
        x[(abs(x) < close) & (abs(x) < 1e-2 * abs(self._x))] = 0
        for bound in (self._window.low, self._window.high):
            x[-1] = bound if abs(x[-1] - bound) < _NOISE * self._units[-1] else x[-1]
        return x
