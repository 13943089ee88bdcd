"""Pseudo-arclength steps along a curve of equilibria."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kernels.equilibria.derivatives import VectorField
from kernels.equilibria.problem import Floats
from kernels.equilibria.spectrum import Spectrum, eigenvalues
from sweep.dynamics._stability.dynamics import ReducedModel

_ITERATIONS = 8
_TOLERANCE = 1e-8  # of the last correction; the error is about its square


@dataclass(frozen=True)
class Window:
    """The range of the parameter, and the sizes that the states have within it."""

    low: float
    high: float
    smallest: Floats  # but not zero
    largest: Floats

    def units(self, x: Floats) -> Floats:
        """Arclength is measured in these: small values change by a ratio, and large ones by an amount."""
        states = np.minimum(abs(x[:-1]) + 1e-3 * self.smallest, 0.2 * (abs(x[:-1]) + self.largest))
        width = self.high - self.low
        least = min(1e-4 * width, self.low if self.low > 0 else np.inf)
        return np.append(states, min(abs(x[-1]) + least, 0.1 * width))

    def spans(self, x: Floats) -> Floats:
        """Return coarser units, against which a change is significant or is not."""
        return np.append(abs(x[:-1]) + self.largest, self.units(x)[-1])


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats  # the states, then the parameter
    tangent: Floats
    dynamics: ReducedModel
    bifurcation: str = "none"
    direction: str = "none"
    period: float = np.nan  # of the cycles born at a Hopf point
    exits: tuple[Floats, ...] = ()  # the feasible directions of a curve that crosses here

    @cached_property
    def spectrum(self) -> Spectrum:
        return eigenvalues(self.dynamics.jacobian(self.x))

    @property
    def unstable_modes(self) -> int:
        return int((self.spectrum.real > 0).sum())

    def reversed(self) -> "Point":
        return replace(self, tangent=-self.tangent)


@dataclass(frozen=True)
class EquilibriumCurve:
    dynamics: ReducedModel
    field: VectorField  # the equations on this curve's face
    window: Window

    def tangent(self, x: Floats) -> Floats | None:
        """It points to larger values of the parameter, and is None unless a single curve passes through x."""
        units, local = self.window.units(x), self.field.linearise(x)
        if not local.is_finite:
            return None
        matrix = local.jacobian * units
        _, singular, basis = np.linalg.svd(matrix * _row_weights(matrix)[:, None])
        return None if singular.min(initial=1) < 1e-13 else np.copysign(1, basis[-1, -1]) * basis[-1] * units

    def correct(self, guess: Floats, normal: Floats) -> Point | None:
        """Run Newton's method within the plane through `guess` that is at right angles to `normal`."""
        units = self.window.units(guess)
        border = normal / units / np.linalg.norm(normal / units)
        x = guess
        for _ in range(_ITERATIONS):
            local = self.field.linearise(x)
            if not local.is_finite:
                return None
            matrix = np.vstack([local.jacobian * units, border])
            right = np.column_stack([np.append(-local.rates, 0), np.identity(len(x))[-1]])
            weights = _row_weights(matrix)[:, None]
            try:
                change, tangent = np.linalg.solve(matrix * weights, right * weights).T
            except np.linalg.LinAlgError:
                return None
            if not abs(change).max() < 1:
                return None
            x = x + change * units
            if abs(change).max() < _TOLERANCE:
                return self.point(x, tangent * units)
        return None

    def point(self, x: Floats, tangent: Floats) -> Point | None:
        """Return None where the equations have no derivative. The tangent moves nothing by over one unit."""
        point = Point(x, tangent / abs(tangent / self.window.units(x)).max(), self.dynamics)
        try:
            return point if np.isfinite(point.spectrum).all() else None
        except np.linalg.LinAlgError:
            return None

    def between(self, a: Point, b: Point, share: float) -> Point:
        """Where the corrector fails, as it can where two curves cross, the interpolant stands."""
        guess = self._interpolate(a, b, share)
        corrected = self.correct(guess, b.x - a.x)
        if corrected is not None and self.distance(corrected.x, guess) < 0.1 * self.distance(a.x, b.x):
            return corrected
        return Point(guess, (1 - share) * a.tangent + share * b.tangent, self.dynamics)

    def _interpolate(self, a: Point, b: Point, share: float) -> Floats:
        """Use Hermite's cubic through two neighbouring points."""
        units, chord = self.window.units(a.x), b.x - a.x
        start, end = (
            p.tangent * np.linalg.norm(chord / units) / np.linalg.norm(p.tangent / units) for p in (a, b)
        )
        bend = (1 - share) * (start - chord) - share * (end - chord)
        return a.x + share * chord + share * (1 - share) * bend

    def distance(self, x: Floats, y: Floats) -> float:
        return float(abs((x - y) / self.window.units(x)).max())

    def angle(self, a: Point, b: Point) -> float:
        u, v = (p.tangent / self.window.units(a.x) for p in (a, b))
        return float(np.arccos(np.clip(u @ v / np.linalg.norm(u) / np.linalg.norm(v), -1, 1)))

    def passes(self, a: Point, b: Point, x: Floats) -> bool:
        """Whether x is on the curve between two neighbouring points."""
        units = self.window.units(x)
        chord, offset = (b.x - a.x) / units, (x - a.x) / units
        length = chord @ chord
        share = offset @ chord / length if length else -1.0
        if not -1e-6 <= share <= 1 + 1e-6 or np.linalg.norm(offset - share * chord) > 0.2 * length**0.5:
            return False
        foot = self.correct(a.x + share * (b.x - a.x), b.x - a.x)
        return foot is None or self.distance(x, foot.x) < 1e-4


def _row_weights(matrix: Floats) -> Floats:
    sizes = abs(matrix).max(axis=1, initial=0)
    return 1 / np.where(sizes > 0, sizes, 1)
