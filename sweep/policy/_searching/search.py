"""The search for the best policy: a survey, local searches, and evolution where gradients do not serve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np
from scipy import optimize

from kernels.derivatives.jumps import UndifferentiableError
from sweep.policy._schedules.cost import Setting
from sweep.policy._schedules.solving import descend_by_adjoint
from sweep.policy._searching.descent import Found, descend, is_settled
from sweep.policy._searching.discrete import search_values
from sweep.policy._searching.landscape import Candidate, PolicyScorer
from sweep.policy._searching.starts import starts_from, survey_of
from sweep.policy._searching.trials import Trials
from sweep.policy._searching.waves import has_waves, level_waves
from sweep.store._chunks import Arrays

LocalSearch = Callable[[PolicyScorer, Candidate, int, Sequence[Found]], Found]

_MOST_COORDINATES_TO_EVOLVE = 16
_SCAN_LEVELS, _SCAN_STEPS = np.linspace(0, 1, 17), np.outer([-1, 1], [0.003, 0.01, 0.03]).ravel()
_WORTH_HAVING = 2e-3
_APART = 0.1
_BETWEEN = np.linspace(0, 1, 17)[1:-1, None]


class SearchStatus(IntEnum):
    """Results store these numbers, so they never change."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    INFEASIBLE = 2


@dataclass(frozen=True)
class Conclusion:
    landscape: PolicyScorer
    best: Candidate
    is_converged: bool
    others: list[Candidate]
    """Where starts ended in other valleys, best first."""
    is_flat: bool
    """Whether every policy that was tried gave the same objective."""

    @property
    def status(self) -> SearchStatus:
        if not self.best.is_feasible:
            return SearchStatus.INFEASIBLE
        is_done = self.is_converged and np.isfinite(self.best.objective)
        return SearchStatus.CONVERGED if is_done else SearchStatus.NOT_CONVERGED


def search(trials: Trials, seed: int, hints: Sequence[np.ndarray] = ()) -> Conclusion:
    """`hints` are points that the result must be no worse than."""
    policy = trials.policy
    if policy.controls[0].values:
        landscape, best, is_converged = search_values(trials, seed)
        return Conclusion(landscape, best, is_converged, [], _is_flat(landscape, best))
    survey = survey_of(policy, trials.sample.size)
    landscape = PolicyScorer(trials, survey.points)
    local_search = _local_search(landscape)
    ends: list[Found] = []
    starts = starts_from(landscape.survey, survey.shapes, policy.starts)
    for number, start in enumerate(starts, 1):
        so_far = _standing(min([*starts, *(end.best for end in ends)]), policy.minimize)
        trials.journal.stage = f"start {number} of {len(starts)}, {so_far}"
        known = [end for end in ends if end.is_converged]
        ends.append(local_search(landscape, start, policy.max_iterations, known))
    for hint in landscape.at(np.array(hints)) if hints else ():
        if hint < min(end.best for end in ends):
            ends.append(local_search(landscape, hint, policy.max_iterations, []))
    found = _best_of(ends, landscape)
    trials.journal.stage = f"looking further afield, {_standing(found.best, policy.minimize)}"
    is_small = len(found.best.point) <= _MOST_COORDINATES_TO_EVOLVE
    is_small = is_small and not policy.is_continuous
    if (is_small or not policy.edges) and found.is_converged and (better := _scan(landscape, found.best)):
        found = local_search(landscape, better, policy.max_iterations, [])
        found = Found(found.best, found.is_converged and not _scan(landscape, found.best))
    if is_small and not found.is_converged:
        found = _evolve(landscape, found.best, seed)
    best = _on_limits(landscape, found.best)
    others = _other_optima(landscape, best, ends)
    return Conclusion(landscape, best, found.is_converged, others, _is_flat(landscape, best))


def _is_flat(landscape: PolicyScorer, best: Candidate) -> bool:
    return all(each.objective == best.objective for each in landscape.survey)


def _local_search(landscape: PolicyScorer) -> LocalSearch:
    """Schedules use the adjoint where it holds. Differences serve the rest, and take over where it stalls."""
    policy = landscape.trials.policy
    by_differences = level_waves if has_waves(landscape.trials) else descend
    if len(policy.edges or ()) <= 2:
        return by_differences
    try:
        return partial(_by_adjoint, Setting(landscape), None if policy.is_continuous else by_differences)
    except UndifferentiableError:
        return by_differences


def _by_adjoint(
    setting: Setting,
    fallback: LocalSearch | None,
    landscape: PolicyScorer,
    start: Candidate,
    max_iterations: int,
    known: Sequence[Found],
) -> Found:
    def descent() -> Arrays:
        found = descend_by_adjoint(setting, start)
        return {k: np.array(v) for k, v in vars(found.best).items()} | {"ended": np.array(found.is_converged)}

    end = landscape.trials.journal.entry(start.point, landscape.trials.sample.size, descent)
    best = Candidate(float(end["violation"]), float(end["objective"]), end["point"], end["margins"])
    if end["ended"] or not fallback:
        return Found(best, bool(end["ended"]))
    return fallback(landscape, best, max_iterations, known)


def _standing(best: Candidate, name: str) -> str:
    return f"least {name} so far {best.objective:.6g}" if best.is_feasible else "nothing feasible so far"


def _scan(landscape: PolicyScorer, best: Candidate) -> Candidate | None:
    """A clearly better policy along one coordinate. Slopes cannot see across a plateau or a jump."""
    points = []
    for index, here in enumerate(best.point):
        line = np.tile(best.point, (len(_SCAN_LEVELS) + len(_SCAN_STEPS), 1))
        line[:, index] = [*_SCAN_LEVELS, *(here + _SCAN_STEPS)]
        points.append(line)
    better = min(landscape.at(np.vstack(points)))
    gain = (best.objective - better.objective) / landscape.objective_scale(best.objective)
    return better if better.is_feasible and gain > _WORTH_HAVING else None


def _other_optima(landscape: PolicyScorer, best: Candidate, ends: list[Found]) -> list[Candidate]:
    optima = [best]
    for end in sorted(end.best for end in ends):
        if end.is_feasible and np.isfinite(end.objective):
            optima += [end] * all(_has_ridge(landscape, better, end) for better in optima)
    return [_on_limits(landscape, each) for each in optima[1:]]


def _has_ridge(landscape: PolicyScorer, better: Candidate, worse: Candidate) -> bool:
    """Whether the straight way between them is worse than either. Ends in one flat valley are one optimum."""
    if abs(better.point - worse.point).max() < _APART:
        return False
    ceiling = worse.objective + _WORTH_HAVING * landscape.objective_scale(worse.objective)
    between = landscape.at(worse.point + _BETWEEN * (better.point - worse.point))
    return any(each.objective > ceiling or each.margins.max(initial=0) > 0.01 for each in between)


def _best_of(ends: list[Found], landscape: PolicyScorer) -> Found:
    """An end whose controls are right is preferred to one whose objective is lower by a mere hair."""
    best = min(end.best for end in ends)
    as_good = best.objective + 1e-4 * landscape.objective_scale(best.objective)
    converged = [end.best for end in ends if end.is_converged and end.best.objective <= as_good]
    return Found(min(converged, default=best), bool(converged))


def _evolve(landscape: PolicyScorer, best: Candidate, seed: int) -> Found:
    """Differential evolution needs no slopes, so it copes with outputs that jump, such as endemic(I)."""
    centre = best.objective if np.isfinite(best.objective) else 0.0
    scale = landscape.objective_scale(centre)

    def energies(points: np.ndarray) -> np.ndarray:
        candidates = landscape.at(points.T)
        merit = np.arctan([(each.objective - centre) / scale for each in candidates])
        violation = np.array([each.violation for each in candidates])
        return np.where(violation > 0, 2 + violation, merit)

    result = optimize.differential_evolution(
        energies,
        [(0, 1)] * len(best.point),
        x0=best.point,
        popsize=max(10, 32 // len(best.point)),
        maxiter=landscape.trials.policy.max_iterations,
        tol=0,
        atol=1e-5,
        rng=seed,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    best = min(best, *landscape.at(result.x))
    if not is_settled(landscape, best):
        return descend(landscape, best, landscape.trials.policy.max_iterations, [])
    return Found(best, result.success)


def _on_limits(landscape: PolicyScorer, best: Candidate) -> Candidate:
    """A control that is all but at a limit goes there, unless that breaks a requirement."""
    for reach in (1e-5, 1e-9):
        point = np.where(abs(best.point - best.point.round()) < reach, best.point.round(), best.point)
        if np.array_equal(point, best.point):
            break
        (tidy,) = landscape.at(point)
        is_no_dearer = tidy.objective <= best.objective + 1e-6 * landscape.objective_scale(best.objective)
        if tidy.violation <= best.violation and (is_no_dearer or not best.is_feasible):
            return tidy
    return best
