"""The best schedule near a start: rounds of multipliers, on steps halved until they do not matter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kernels.derivatives.jumps import UndifferentiableError
from kernels.derivatives.mesh import Mesh
from sweep.policy._schedules.cost import Cost, Multipliers, Setting
from sweep.policy._schedules.newton import control_scales, newton
from sweep.policy._searching.descent import Found
from sweep.policy._searching.landscape import Candidate

TOLERANCE = 2e-3  # of each control's scale
Judge = Callable[[np.ndarray], Candidate]
"""Prices a point with the study's own solver."""

_FIRST_STEPS = 60
_MOST_HALVINGS = 14
_MOST_ROUNDS, _MOST_EXCHANGES = 30, 20
_EXACT, _EXACT_FOR_PEAKS = 1e-8, 2e-6
_ALLOWANCES = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3)  # how far inside the requirements each attempt aims
_AGREEMENT = 1e-4


@dataclass(frozen=True, eq=False)
class Solved:
    cost: Cost
    point: np.ndarray
    is_converged: bool


def first_mesh(setting: Setting, nodes: np.ndarray, is_linear: bool) -> Mesh:
    return Mesh(nodes, is_linear, setting.stops, (setting.span[1] - setting.span[0]) / _FIRST_STEPS)


def descend_by_adjoint(setting: Setting, start: Candidate) -> Found:
    """Find the best step controls near the start. It gives the start back if it finds no better."""
    assert setting.policy.edges
    landscape = setting.landscape
    mesh = first_mesh(setting, np.array(setting.policy.edges), is_linear=False)
    unit = landscape.objective_scale(start.objective)
    try:
        with np.errstate(all="ignore"):
            cost = fitting(Cost(setting, mesh, unit, Multipliers.at_first(setting)), start)
            solved = minimised(cost, start.point[None])
            if not setting.policy.is_continuous:  # whose steps are only a start
                solved = on_fine_steps(solved, start.point)
            solved, end = confirmed(solved, landscape.unrecorded)
    except UndifferentiableError:
        return Found(start, False)
    is_no_worse = not start.is_feasible or end.objective <= start.objective + _AGREEMENT * unit
    return Found(end, True) if solved.is_converged and is_no_worse else Found(min(start, end), False)


def on_mesh(cost: Cost, mesh: Mesh) -> Cost:
    """A mesh with the same nodes keeps the curvatures, and the choice of unknowns that are judged."""
    other = Cost(cost.setting, mesh, cost.unit, cost.multipliers)
    if mesh.nodes is cost.mesh.nodes:
        other.judged, other.curvatures = cost.judged, cost.curvatures
    return other


def fitting(cost: Cost, start: Candidate) -> Cost:
    """Shorten the steps until they give about the start's true objective."""
    for _ in range(_MOST_HALVINGS):
        if abs(cost.standing(start.point)[0] - start.objective) <= 1e-2 * cost.unit:
            return cost
        cost = on_mesh(cost, replace(cost.mesh, longest_step=cost.mesh.longest_step / 2))
    raise UndifferentiableError("no fixed steps give the objective. The model may be too stiff")


def minimised(cost: Cost, starts: np.ndarray) -> Solved:
    if not cost.has_rounds:
        reached = newton(cost, starts, TOLERANCE, cost.setting.policy.max_iterations, cost.curvatures)
        return Solved(cost, reached.point, reached.is_converged)
    cost.begin_at(starts[0])
    cost.excuse_runs(starts[0])
    solved = _in_rounds(cost, starts)
    for _ in range(_MOST_EXCHANGES):
        if not (solved.is_converged and cost.excuse_runs(solved.point)):
            return solved
        solved = _in_rounds(cost, solved.point[None])
    return replace(solved, is_converged=False)


def _in_rounds(cost: Cost, starts: np.ndarray) -> Solved:
    exact = _EXACT_FOR_PEAKS if any(cost.setting.model.adjoint.is_curve) else _EXACT
    point, miss, left = starts[0], math.inf, 2 * cost.setting.policy.max_iterations
    for turn in range(_MOST_ROUNDS):
        reached = newton(cost, point[None] if turn else starts, TOLERANCE / 20, left)
        moved, point, left = _distance(cost, reached.point, point), reached.point, left - reached.iterations
        if not np.isfinite(reached.value) or left <= 0:
            break
        miss = cost.next_round(point, miss)
        if miss < exact and moved < TOLERANCE / 2:
            return Solved(cost, point, reached.is_converged)
    return Solved(cost, point, False)


def on_fine_steps(solved: Solved, *fallbacks: np.ndarray) -> Solved:
    """Halve the steps until that moves no control. Steps that were too long may have led far astray."""
    failures = 0
    for _ in range(_MOST_HALVINGS):
        mesh = solved.cost.mesh
        finer = on_mesh(solved.cost, replace(mesh, splits=2 * mesh.splits))
        previous, solved = solved, minimised(finer, np.array([solved.point, *fallbacks]))
        if solved.is_converged and _distance(finer, solved.point, previous.point) < 2 * TOLERANCE:
            return solved
        if (failures := failures + (not solved.is_converged)) == 2:
            break
    return replace(solved, is_converged=False)


def confirmed(solved: Solved, judge: Judge) -> tuple[Solved, Candidate]:
    """The study's solver has to agree on the objective, and has the last word on the requirements."""
    cost, end = solved.cost, judge(solved.point)
    for allowance in _ALLOWANCES if cost.multipliers.prices.size and solved.is_converged else ():
        slack = -end.margins[cost.multipliers.prices.any(axis=1)].min(initial=0)
        if end.is_feasible and slack < 20 * allowance:
            break
        cost.multipliers.shifts = np.sinh(end.margins) - cost.standing(solved.point)[1] + allowance
        solved = _in_rounds(cost, solved.point[None])
        end = judge(solved.point)
    noise = 100 * cost.setting.landscape.trials.noise * abs(end.objective)
    agrees = abs(cost.standing(solved.point)[0] - end.objective) <= _AGREEMENT * cost.unit + noise
    return replace(solved, is_converged=solved.is_converged and agrees and end.is_feasible), end


def _distance(cost: Cost, point: np.ndarray, other: np.ndarray) -> float:
    return (abs(point - other) / control_scales(point, cost.controls))[cost.judged].max(initial=0)
