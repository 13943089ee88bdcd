"""The search for the best policy: a survey, local searches, and evolution where gradients do not serve."""

from enum import IntEnum
from itertools import product

import numpy as np
from scipy import optimize

from sweep.policy._searching.descent import Found, descend
from sweep.policy._searching.landscape import Candidate, Landscape
from sweep.policy._searching.trials import Trials
from sweep.policy._searching.waves import has_waves, level_waves
from sweep.study._policy import Policy
from sweep.study._sampling.sobol_sequence import SobolSequence

_SURVEY_POINTS = 128
_MOST_CONTROLS_FOR_CORNERS = 6
_START_SPACING = 0.15
_MOST_COORDINATES_TO_EVOLVE = 16


class SearchStatus(IntEnum):
    """Results store these numbers, so they never change."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    INFEASIBLE = 2


def search(trials: Trials, seed: int) -> Found:
    policy = trials.policy
    landscape = Landscape(trials, _constant_policies(policy))
    local_search = level_waves if has_waves(trials) else descend
    ends = [
        local_search(landscape, start, policy.max_iterations) for start in _starts(landscape, policy.starts)
    ]
    found = _best_of(ends, landscape)
    if not found.is_converged and len(found.best.point) <= _MOST_COORDINATES_TO_EVOLVE:
        found = _evolve(landscape, found.best, seed)
    return Found(_on_limits(landscape, found.best), found.is_converged)


def status_of(found: Found) -> SearchStatus:
    if not found.best.is_feasible:
        return SearchStatus.INFEASIBLE
    is_done = found.is_converged and np.isfinite(found.best.objective)
    return SearchStatus.CONVERGED if is_done else SearchStatus.NOT_CONVERGED


def _constant_policies(policy: Policy) -> np.ndarray:
    count = len(policy.controls)
    corners = (
        list(product((0.0, 1.0), repeat=count))
        if count <= _MOST_CONTROLS_FOR_CORNERS
        else [[0] * count, [1] * count]
    )
    levels = np.vstack([corners, SobolSequence(count, _SURVEY_POINTS, seed=0).points(0, _SURVEY_POINTS).T])
    return np.repeat(levels, len(policy.controls[0].inputs), axis=1)


def _starts(landscape: Landscape, count: int) -> list[Candidate]:
    """The best of the survey, leaving out those that probably lie in the valley of a better one."""
    starts: list[Candidate] = []
    for candidate in landscape.survey:
        if all(abs(candidate.point - start.point).max() > _START_SPACING for start in starts):
            starts.append(candidate)
        if len(starts) == count:
            break
    return starts


def _best_of(ends: list[Found], landscape: Landscape) -> Found:
    """The best end counts as converged if one that is as good, for any purpose, does."""
    best = min(end.best for end in ends)
    as_good = best.objective + 1e-4 * landscape.objective_scale(best.objective)
    return Found(best, any(end.is_converged and end.best.objective <= as_good for end in ends))


def _evolve(landscape: Landscape, best: Candidate, seed: int) -> Found:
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
    return Found(min(best, *landscape.at(result.x)), result.success)


def _on_limits(landscape: Landscape, best: Candidate) -> Candidate:
    """A control that is all but at a limit goes there, unless that breaks a requirement."""
    point = np.where(abs(best.point - best.point.round()) < 1e-5, best.point.round(), best.point)
    if np.array_equal(point, best.point):
        return best
    (tidy,) = landscape.at(point)
    is_no_dearer = tidy.objective <= best.objective + 1e-6 * landscape.objective_scale(best.objective)
    return tidy if tidy.violation <= best.violation and (is_no_dearer or not best.is_feasible) else best
