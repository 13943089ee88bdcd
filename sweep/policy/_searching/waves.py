"""Schedules that cap or minimise a peak, for one parameter set.

The best of them have several waves of equal height. The gradient of the peak tells of one wave only, and
a search along it stalls. Here the cap is a requirement at every time instead, and each of those is smooth.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import optimize

from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output
from sweep.policy._searching.descent import Found, descend, made_feasible, minimize
from sweep.policy._searching.landscape import Candidate, Landscape
from sweep.policy._searching.trials import Trials

_TIMES_IN_AN_INTERVAL = 8
_LEAST_TIMES = 192
_ALLOWANCES = (1e-6, 1e-6, 1e-5, 1e-4, 1e-3)  # how far inside the requirements each round aims
_AGREEMENT = 1e-4


def has_waves(trials: Trials) -> bool:
    return bool(trials.policy.edges) and trials.sample.size == 1 and bool(_peak_outputs(trials))


def level_waves(landscape: Landscape, start: Candidate, max_iterations: int, known: Sequence[Found]) -> Found:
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


def _peak_outputs(trials: Trials) -> set[str]:
    """Those with one peak that are to be kept down."""
    policy = trials.policy
    raised = {each.output for each in policy.requirements if not each.is_upper}
    return {
        name
        for name, output in trials.outputs.items()
        if name not in raised and sum(term.kind == "peak" for term in output.terms.values()) == 1
    }


def _as_curve(output: Output) -> Output:
    terms = {
        key: replace(term, kind="series") if term.kind == "peak" else term
        for key, term in output.terms.items()
    }
    return replace(output, terms=terms)


class _Curves:
    """The objective and the margins, with series(e) in place of peak(e)."""

    def __init__(self, landscape: Landscape, start: Candidate) -> None:
        self._landscape, self._unit = landscape, landscape.objective_scale(start.objective)
        trials, study = landscape.trials, landscape.trials.study
        edges = trials.policy.edges
        assert study.solver and edges
        # The times include every switch, where a peak often lies.
        intervals = len(edges) - 1
        steps = intervals * max(_TIMES_IN_AN_INTERVAL, _LEAST_TIMES // intervals)
        solver = replace(study.solver, times=tuple(np.linspace(edges[0], edges[-1], steps + 1).tolist()))
        outputs = trials.outputs | {name: _as_curve(trials.outputs[name]) for name in _peak_outputs(trials)}
        self._evaluator = Evaluator(study.system, outputs, solver, study.label)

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
        """For the objective and for each requirement, an array of shape (points, times or 1)."""
        trials = self._landscape.trials
        values = {
            k: v.reshape(len(points), -1)
            for k, v in trials.run(points, trials.sample, self._evaluator).values.items()
        }
        requirements = enumerate(trials.policy.requirements)
        margins = [self._landscape.margins(each.excess(values[each.output]), at) for at, each in requirements]
        return [values[trials.policy.minimize] / self._unit, *margins]
