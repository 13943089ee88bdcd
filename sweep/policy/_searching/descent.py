"""Local searches with gradients, and the test of whether one has ended at an optimum."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from sweep.policy._searching.landscape import Candidate, PolicyScorer, Slopes
from sweep.policy._searching.settling import unsettled_gain

_ROUNDS = 6
_INSIDE = 1e-7  # the margin aimed for, as a requirement is strict
_NEIGHBOURHOOD = 0.01
_NEGLIGIBLE_GAIN = 5e-4
_NEGLIGIBLE_SAMPLED_GAIN = 2e-3  # a sample's quantile is a little jagged
_JUMP = 0.01
_SMALL_BATCH = 128
_SAME_VALLEY = 0.05


@dataclass(frozen=True)
class Found:
    best: Candidate
    is_converged: bool


class _ArrivedError(Exception):
    """A search has come to where an earlier one ended, which is its argument."""


def descend(landscape: PolicyScorer, start: Candidate, max_iterations: int, known: Sequence[Found]) -> Found:
    """Run SLSQP in rounds, each scaled afresh, until the controls are right or a known end is near."""
    best = start if start.is_feasible else _seek_feasible(landscape, start, max_iterations)
    if not best.is_feasible or not np.isfinite(best.objective):
        return Found(best, False)
    slopes, left = landscape.slopes(best.point), max_iterations
    unit = landscape.objective_scale(best.objective)
    for _ in range(_ROUNDS):
        problem = _Scaled(landscape, slopes, unit)
        try:
            result = problem.solve(left, known)
        except _ArrivedError as arrival:
            return arrival.args[0]
        previous, best = best, min(best, made_feasible(landscape, problem.at(result.x), best))
        slopes, left = landscape.slopes(best.point), left - result.nit
        last_unit, unit = unit, landscape.objective_scale(best.objective)
        if _is_optimum(landscape, slopes):
            if not (gain := unsettled_gain(landscape, slopes)):
                return Found(best, True)
            unit = min(unit, 100 * gain)  # so that the next round sees the controls that matter least
        if left <= 0 or (best is previous and unit > 0.1 * last_unit):
            break
    return Found(best, False)


def is_settled(landscape: PolicyScorer, best: Candidate) -> bool:
    """Tell whether slopes find no fault with a policy. They cannot judge one that lies at a jump."""
    if not (best.is_feasible and np.isfinite(best.objective)):
        return True
    slopes = landscape.slopes(best.point)
    return _has_step(landscape, slopes) or not unsettled_gain(landscape, slopes)


def _has_step(landscape: PolicyScorer, slopes: Slopes) -> bool:
    scale = landscape.objective_scale(slopes.centre.objective)
    return max(slopes.objective_jump / scale, slopes.margin_jump) > _JUMP


class _Scaled:
    """The problem in units in which the objective and its curvatures are near 1, as optimisers assume."""

    def __init__(self, landscape: PolicyScorer, slopes: Slopes, unit: float) -> None:
        self._landscape, self._start, self._unit = landscape, slopes.centre, unit
        self._stretch = np.sqrt(np.clip(abs(slopes.curvatures[0]) / self._unit, 0.01, 1e10))
        self._at = lru_cache(2)(lambda key: landscape.at(self._point(key))[0])
        self._slopes = lru_cache(2)(lambda key: landscape.slopes_near(self._point(key), slopes))

    def _point(self, key: bytes) -> np.ndarray:
        return np.frombuffer(key) / self._stretch

    def at(self, position: np.ndarray) -> Candidate:
        # A small batch costs little more than one run, and the optimiser will ask for the slopes next.
        if self._landscape.trials.sample.size * len(position) <= _SMALL_BATCH:
            return self._slopes(position.tobytes()).centre
        return self._at(position.tobytes())

    def solve(self, max_iterations: int, known: Sequence[Found]) -> optimize.OptimizeResult:
        def objective(position: np.ndarray) -> float:
            here = self.at(position)
            for end in known:
                if end.best <= here and abs(end.best.point - here.point).max() < _SAME_VALLEY:
                    raise _ArrivedError(end)
            return min((here.objective - self._start.objective) / self._unit, 1e10)

        requirements = {
            "type": "ineq",
            "fun": lambda z: -_INSIDE - self.at(z).margins,
            "jac": lambda z: -self._slopes(z.tobytes()).jacobian / self._stretch,
        }
        return minimize(
            objective,
            self._start.point * self._stretch,
            jac=lambda z: self._slopes(z.tobytes()).gradient / self._stretch / self._unit,
            bounds=optimize.Bounds(0 * self._stretch, self._stretch),
            method="SLSQP",
            constraints=[requirements] if self._start.margins.size else [],
            options={"maxiter": max_iterations, "ftol": 1e-7},
        )


def minimize(
    function: Callable[[np.ndarray], Any], start: np.ndarray, **settings: Any
) -> optimize.OptimizeResult:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        return optimize.minimize(function, start, **settings)


def _seek_feasible(landscape: PolicyScorer, start: Candidate, max_iterations: int) -> Candidate:
    def miss(point: np.ndarray) -> tuple[float, np.ndarray]:
        slopes = landscape.slopes(point)
        short = np.maximum(slopes.centre.margins + 1e-3, 0)
        return short @ short, 2 * short @ slopes.jacobian

    options = {"maxiter": max_iterations, "ftol": 1e-12, "gtol": 1e-10}
    bounds = [(0, 1)] * len(start.point)
    result = minimize(miss, start.point, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return min(start, *landscape.at(result.x))


def made_feasible(landscape: PolicyScorer, end: Candidate, feasible: Candidate) -> Candidate:
    """An optimiser can stop a hair outside. Go back towards a policy that is inside, as little as will do."""
    if end.is_feasible:
        return end
    shares = np.geomspace(1e-7, 0.7, 24)[:, None]
    return min(landscape.at(end.point + shares * (feasible.point - end.point)))


def _is_optimum(landscape: PolicyScorer, slopes: Slopes) -> bool:
    """Whether, to first order, no move within a hundredth of each range gains anything worth having.

    An optimiser's own flag is no such evidence: it also reports success when a step blocks its way.
    """
    here = slopes.centre
    scale = landscape.objective_scale(here.objective)
    if _has_step(landscape, slopes):
        return False
    if not slopes.gradient.any():
        return landscape.is_flat or bool(slopes.curvatures[0].any())
    gradient = slopes.gradient / scale
    lowest, highest = np.maximum(-here.point, -_NEIGHBOURHOOD), np.minimum(1 - here.point, _NEIGHBOURHOOD)
    if not here.margins.size:
        return -np.minimum(gradient * lowest, gradient * highest).sum() < _NEGLIGIBLE_GAIN
    move = optimize.linprog(
        gradient, slopes.jacobian, -here.margins, bounds=np.column_stack([lowest, highest])
    )
    negligible = _NEGLIGIBLE_SAMPLED_GAIN if landscape.trials.sample.size > 1 else _NEGLIGIBLE_GAIN
    return move.success and -move.fun < negligible
