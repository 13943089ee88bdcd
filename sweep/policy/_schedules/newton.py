"""Newton's method in the unit cube. Curvatures come from differences of exact gradients, side by side."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

_NUDGE = 1e-7
_RIDGE = 1e-7  # of each unknown's own curvature
_LENGTHS = np.array([1, 1.25, 1.6, 2.5, 0.65, 0.35, 0.15, 0.05])[:, None]
_PROBES = 8
_FEW_RUNS, _MOST_FOR_A_MATRIX = 64, 1500
_MOST_GRADIENT_STEPS = 60
_ROUNDING = 1e-13
_NEGLIGIBLE_GAIN = 1e-5
_NEARBY = 0.03  # of a control's scale, within which curvatures are used again


class Smooth(Protocol):
    """A function whose changes of interest are near 1."""

    controls: int  # each has an equal share of the unknowns, one after another
    runs: int  # for one point
    judged: np.ndarray  # which unknowns have to be right for the search to end

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value at each point, infinite where a run fails, and the gradients."""


@dataclass(frozen=True, eq=False)
class Reached:
    point: np.ndarray
    value: float
    is_converged: bool
    iterations: int


@dataclass(eq=False)
class Curvatures:
    """The Hessian, or only its diagonal, among the unknowns that were free where it was measured."""

    point: np.ndarray | None = None
    free: np.ndarray | None = None
    values: np.ndarray | None = None

    def near(self, point: np.ndarray, free: np.ndarray, scales: np.ndarray, ndim: int) -> np.ndarray | None:
        if self.values is None or self.values.ndim != ndim or not np.array_equal(free, self.free):  # type: ignore[arg-type]
            return None
        # A diagonal only speeds the solution up, so it may be older.
        return (
            self.values
            if (abs(point - self.point) / scales).max() < _NEARBY * (1 if ndim == 2 else 8)
            else None
        )


def control_scales(point: np.ndarray, controls: int) -> np.ndarray:
    """Scale each unknown by the most that its control is used, as limits can be far too wide."""
    return np.maximum(point.reshape(controls, -1).max(axis=1), 1e-3).repeat(len(point) // controls)


def newton(
    function: Smooth,
    starts: np.ndarray,
    tolerance: float,
    max_iterations: int,
    kept: Curvatures | None = None,
) -> Reached:
    """Go from the best of the starts until a step moves no control by `tolerance` of its scale.

    `kept` saves measuring curvatures again, which suits only a function without sharp bends.
    """
    values, gradients = function(starts)
    best = values.argmin()
    point, value, gradient = starts[best], values[best], gradients[best]
    solver = _StepSolver(function, kept)
    for iteration in range(1, max_iterations + 1):
        if not np.isfinite(value):
            return Reached(point, value, False, iteration)
        scales = control_scales(point, function.controls)
        step, is_exact = solver.step(point, gradient, scales)
        end = np.minimum(np.maximum(point + step, 0), 1)
        size, gain = (abs(end - point) / scales)[function.judged].max(initial=0), gradient @ (point - end)
        if is_exact and size < tolerance and gain < _NEGLIGIBLE_GAIN:
            return Reached(end, value - gain / 2, True, iteration)
        if (better := _along(function, point, value, step)) is None:
            return Reached(point, value, False, iteration)
        point, value, gradient = better
    return Reached(point, value, False, max_iterations)


def _along(
    function: Smooth, point: np.ndarray, value: float, step: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A point that is no worse. One run leaves lanes idle, so it tries several lengths at once."""
    lengths, shrink = (_LENGTHS, 0.01) if function.runs == 1 else (_LENGTHS[:1], 0.3)
    rounding = _ROUNDING * (1 + abs(value))
    while lengths[0, 0] > 1e-7:
        points = np.minimum(np.maximum(point + lengths * step, 0), 1)
        values, gradients = function(points)
        best = 0 if values[0] <= values.min() + rounding else values.argmin()
        if values[best] < value + (rounding if lengths[0, 0] == 1 else -rounding):
            return points[best], values[best], gradients[best]
        lengths = lengths * shrink
    return None


class _StepSolver:
    """Solves with the whole Hessian where that is cheap or needed, and otherwise by conjugate gradients."""

    def __init__(self, function: Smooth, kept: Curvatures | None) -> None:
        self._function, self._kept, self._needs_matrix = function, kept, False

    def step(self, point: np.ndarray, gradient: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, bool]:
        """The step, and whether it leads to the least value of a convex model."""
        room = np.where(gradient > 0, point, np.where(gradient < 0, 1 - point, 1))
        free, step = room.nonzero()[0], np.zeros(len(point))
        if not free.size:
            return step, True
        here = _Unknowns(self._function, point, gradient, free, room[free], scales[free])

        def curvatures(ndim: int) -> np.ndarray:
            values = self._kept.near(point, free, scales, ndim) if self._kept else None
            if values is None:
                values = here.hessian() if ndim == 2 else here.diagonal()
                if self._kept:
                    self._kept.point, self._kept.free, self._kept.values = point, free, values
            return values

        if free.size * self._function.runs > _FEW_RUNS and not self._needs_matrix:
            step[free], is_exact, is_solved = here.by_conjugate_gradients(curvatures(1))
            self._needs_matrix = not is_solved and free.size <= _MOST_FOR_A_MATRIX
            if not self._needs_matrix:
                return step, is_exact
        step[free], is_exact = here.by_matrix(curvatures(2))
        return step, is_exact


class _Unknowns:
    """The unknowns that no limit holds. `room` is how far each is from the limit that lies downhill."""

    def __init__(
        self,
        function: Smooth,
        point: np.ndarray,
        gradient: np.ndarray,
        free: np.ndarray,
        room: np.ndarray,
        scales: np.ndarray,
    ) -> None:
        self._function, self._point, self._free, self._room = function, point, free, room
        self._own, self._slope = point[free], gradient[free]
        self._nudges = np.where(self._own > 0.5, -_NUDGE, _NUDGE) * scales

    def _changes(self, moves: np.ndarray) -> np.ndarray:
        """Return the change in the gradient for each of these small moves."""
        points = self._point[None].repeat(len(moves), axis=0)
        points[:, self._free] += moves
        return self._function(points)[1][:, self._free] - self._slope

    def _damping(self, diagonal: np.ndarray) -> np.ndarray:
        """Add curvature that ends a step at the limit (Coleman and Li), and fades at an inner optimum."""
        pull, size = abs(self._slope) / self._room, abs(diagonal)
        return pull * np.minimum(10 * pull / (size + 1e-300), 1) + _RIDGE * size + 1e-100

    def _outward(self, step: np.ndarray) -> np.ndarray:
        return self._own == (step > 0)

    def hessian(self) -> np.ndarray:
        return self._changes(np.diag(self._nudges)) / self._nudges[:, None]

    def diagonal(self) -> np.ndarray:
        """Estimate the Hessian's diagonal by moving every eighth unknown at once."""
        probes = np.arange(len(self._own)) % _PROBES == np.arange(_PROBES)[:, None]
        return (self._changes(probes * self._nudges) * probes).sum(axis=0) / self._nudges

    def by_matrix(self, hessian: np.ndarray) -> tuple[np.ndarray, bool]:
        diagonal = hessian.diagonal()
        damping = self._damping(diagonal)
        unit = (abs(diagonal) + damping) ** -0.5
        # Each column is exact to its own size, so the smaller unknown's is the one to trust.
        matrix = np.where(unit[:, None] < unit, hessian, hessian.T) * unit * unit[:, None]
        matrix.flat[:: len(unit) + 1] += damping * unit**2
        target = -self._slope * unit
        step, is_convex = _solved(matrix, target)
        for _ in range(3):
            if not (blocked := self._outward(step) & (step != 0)).any():
                break
            matrix[blocked], matrix[:, blocked], target[blocked] = 0, 0, 0
            matrix[blocked, blocked] = 1
            step, is_convex = _solved(matrix, target)
            step[blocked] = 0
        return step * unit, is_convex

    def by_conjugate_gradients(self, diagonal: np.ndarray) -> tuple[np.ndarray, bool, bool]:
        """The step, whether it is exact, and whether the iteration ended in good time."""
        damping = self._damping(diagonal)
        inverse = 1 / (abs(diagonal) + damping)
        step, residual = np.zeros(len(diagonal)), -self._slope
        direction = scaled = inverse * residual
        energy, first = residual @ scaled, abs(scaled).max()
        # Far from the optimum a rough step serves as well.
        enough = 0.3 if first > 0.1 else 0.1 if first > 0.01 else 0.02
        for _ in range(_MOST_GRADIENT_STEPS):
            if not energy or abs(scaled).max() <= enough * first:
                return step, enough < 0.1, True
            length = abs(direction / self._nudges).max()
            product = self._changes(direction[None] / length)[0] * length + damping * direction
            if not (curvature := direction @ product) > 0:
                return (step if step.any() else direction), False, first > 0.01
            step, residual = step + energy / curvature * direction, residual - energy / curvature * product
            scaled = inverse * residual
            energy, previous = residual @ scaled, energy
            direction = scaled + energy / previous * direction
        return step, False, False


def _solved(matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, bool]:
    """Where the model curves down, the least shift that makes it convex takes the step along that way."""
    _, step, failed = lapack.dposv(matrix, target)
    shift = 1e-5
    while failed and shift < 1e9:
        shift *= 6
        _, step, failed = lapack.dposv(matrix + shift * np.eye(len(target)), target)
    return np.nan_to_num(step) if failed else step, shift < 1e-4
