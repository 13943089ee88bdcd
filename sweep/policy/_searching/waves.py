"""Schedules that cap or minimise a peak, for one parameter set.

The best of them have several waves of equal height. The gradient of the peak tells of one wave only, and
a search along it stalls. Here the cap is a requirement at every time instead, and each of those is smooth.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import optimize

from sweep.policy._searching.descent import Found, descend, made_feasible, minimize
from sweep.policy._searching.landscape import Candidate, PolicyScorer
from sweep.policy._searching.recipes import curves_for_peaks, peak_outputs
from sweep.policy._searching.trials import Trials

_ALLOWANCES = (1e-6, 1e-6, 1e-5, 1e-4, 1e-3)  # how far inside the requirements each round aims
_AGREEMENT = 1e-4


def has_waves(trials: Trials) -> bool:
    return bool(trials.policy.edges) and trials.sample.size == 1 and bool(peak_outputs(trials.study))


def level_waves(
    landscape: PolicyScorer, start: Candidate, max_iterations: int, known: Sequence[Found]
) -> Found:
    """A true peak lies between the times. Each round lifts the curves by what the last one missed."""
    curves, best, here = _Curves(landscape, start), start, start
    for allowance in _ALLOWANCES:
        result = curves.solve(here, allowance, max_iterations)
        (here,) = landscape.at(result.x[:-1])
        best = min(best, made_feasible(landscape, here, start))
        if not result.success:
            break
        if best.is_feasible and curves.exact(best)[0] < result.fun + _AGREEMENT:
            return Found(best, True)
    return descend(landscape, best, max_iterations, known)


class _Curves:
    """The objective and the margins, with series(e) in place of peak(e)."""

    def __init__(self, landscape: PolicyScorer, start: Candidate) -> None:
        self._landscape, self._unit = landscape, landscape.objective_scale(start.objective)

    def exact(self, candidate: Candidate) -> np.ndarray:
        return np.append(candidate.objective / self._unit, candidate.margins)

    def solve(self, start: Candidate, allowance: float, max_iterations: int) -> optimize.OptimizeResult:
        """The unknowns are the point and a ceiling on the objective, which is minimised."""
        pieces = [each[0] for each in self._pieces(start.point[None])]
        owner = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        lift = (self.exact(start) - list(map(max, pieces)))[owner] + allowance * (owner > 0)
        is_objective, size = owner == 0, len(start.point)

        @lru_cache(1)
        def around(key: bytes) -> np.ndarray:
            """The lifted pieces at a point, and below them their slopes along each coordinate."""
            point = np.frombuffer(key)[:-1].clip(0, 1)
            steps = self._landscape.steps(point) / 100
            values = np.nan_to_num(
                np.hstack(self._pieces(point + np.vstack([np.zeros(size), np.diag(steps)]))), nan=1e3
            )
            return np.vstack([values[0] + lift, (values[1:] - values[0]) / steps[:, None]])

        below_ceiling = {
            "type": "ineq",
            "fun": lambda y: is_objective * y[-1] - around(y.tobytes())[0],
            "jac": lambda y: np.column_stack([-around(y.tobytes())[1:].T, is_objective]),
        }
        return minimize(
            lambda y: (y[-1], np.eye(size + 1)[-1]),
            np.append(start.point, self.exact(start)[0]),
            jac=True,
            method="SLSQP",
            bounds=[*[(0, 1)] * size, (None, None)],
            constraints=below_ceiling,
            options={"maxiter": max_iterations, "ftol": 1e-7},
        )

    def _pieces(self, points: np.ndarray) -> list[np.ndarray]:
        """Return an array of shape (points, times or 1) for the objective and for each requirement."""
        trials = self._landscape.trials
        runs = trials.journal.entry(
            points, len(points), partial(trials.run, points, trials.sample, curves_for_peaks)
        )
        values = {name: each.reshape(len(points), -1) for name, each in runs.items()}
        requirements = enumerate(trials.policy.requirements)
        margins = [self._landscape.margins(each.excess(values[each.output]), at) for at, each in requirements]
        return [values[trials.policy.minimize] / self._unit, *margins]
