"""Continuous controls: lines between nodes, which are added wherever they still change the controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kernels.derivatives.mesh import Mesh, merged
from sweep.model._solver import Solver
from sweep.policy._schedules.cost import Cost, Multipliers, Setting
from sweep.policy._schedules.newton import control_scales
from sweep.policy._schedules.solving import (
    TOLERANCE,
    Solved,
    confirmed,
    first_mesh,
    fitting,
    minimised,
    on_fine_steps,
    on_mesh,
)
from sweep.policy._searching.landscape import Candidate
from sweep.policy._searching.recipes import UnderCurves

_FIRST_INTERVALS = 48
MOST_NODES = 4000
_NARROWEST = 1 / 12_000  # of the run; a control that jumps does so within two such intervals
_MOST_STOPS_AS_NODES = 200
_USUAL_TIMES = 201


@dataclass(frozen=True, eq=False)
class Curves:
    """Every control of the study, in its own units, with a row for each."""

    nodes: np.ndarray
    levels: np.ndarray
    objective: float

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.array([np.interp(times, self.nodes, each) for each in self.levels])


@dataclass(frozen=True, eq=False)
class Refined:
    best: Curves
    is_converged: bool
    is_feasible: bool
    others: list[Curves]
    adjoints: np.ndarray  # (states, times), the mean over the sample


def control_times(solver: Solver) -> np.ndarray:
    """The times at which controls are stored: the solver's, or else each unit of time if that suits."""
    span = solver.t_end - solver.t_start
    count = int(span) + 1 if float(span).is_integer() and 100 <= span <= 2000 else _USUAL_TIMES
    return np.array(solver.times) if len(solver.times) else np.linspace(solver.t_start, solver.t_end, count)


def refine(setting: Setting, optima: Sequence[Candidate], times: np.ndarray) -> Refined:
    """Turn each step schedule at which a start ended into curves, and refine the best of those."""
    with np.errstate(all="ignore"):
        ends = [_smoothed(setting, each) for each in optima]
        ends.sort(key=lambda each: (not each.is_converged, each.cost.standing(each.point)[0]))
        solved, is_resolved = _resolved(ends[0])
        solved, end = confirmed(on_fine_steps(solved), lambda point: _judged(solved.cost, point))
        others = [_curves(each) for each in _distinct(ends)[1:]]
        best = replace(_curves(solved), objective=end.objective)
        return Refined(
            best, solved.is_converged and is_resolved, end.is_feasible, others, _adjoints(solved, times)
        )


def idle_adjoints(setting: Setting, idle: Candidate, times: np.ndarray) -> np.ndarray:
    """The adjoints of the objective alone, where no control is used. NaN if the runs fail."""
    if setting.policy.controls or not np.isfinite(idle.objective):
        return np.full((len(setting.model.problem.rhs), len(times)), np.nan)
    multipliers = replace(Multipliers.at_first(setting), penalty=1e-300)
    mesh = first_mesh(setting, np.array(setting.span), is_linear=True)
    with np.errstate(all="ignore"):
        cost = fitting(Cost(setting, mesh, 1e-3 * abs(idle.objective) or 1.0, multipliers), idle)
        cost = on_mesh(cost, replace(cost.mesh, splits=4))
        cost.begin_at(idle.point, is_sharp=True)
        return _adjoints(Solved(cost, idle.point, True), times)


def _smoothed(setting: Setting, start: Candidate) -> Solved:
    assert setting.policy.edges
    edges, unit = np.array(setting.policy.edges), setting.landscape.objective_scale(start.objective)
    steps = fitting(
        Cost(setting, first_mesh(setting, edges, False), unit, Multipliers.at_first(setting)), start
    )
    nodes = np.linspace(*setting.span, _FIRST_INTERVALS + 1)
    nodes = merged(nodes, setting.stops) if len(np.unique(setting.stops)) <= _MOST_STOPS_AS_NODES else nodes
    point = _moved(start.point, (edges[1:] + edges[:-1]) / 2, nodes)
    return minimised(on_mesh(steps, replace(steps.mesh, nodes=nodes, is_linear=True)), point[None])


def _moved(point: np.ndarray, times: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([np.interp(nodes, times, each) for each in point.reshape(-1, len(times))])


def _resolved(solved: Solved) -> tuple[Solved, bool]:
    """Halve every interval and solve again. Where that changed nothing, the next attempt does without."""
    nodes = solved.cost.mesh.nodes
    narrowest = _NARROWEST * (nodes[-1] - nodes[0])
    while len(nodes) <= MOST_NODES // 2:
        fine = np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes)
        cost = on_mesh(solved.cost, replace(solved.cost.mesh, nodes=fine))
        is_wide = np.diff(nodes) > 2 * narrowest
        cost.judged = np.tile(_nodes_between(is_wide), cost.controls)
        solved = minimised(cost, _moved(solved.point, solved.cost.mesh.nodes, fine)[None])
        levels = (solved.point / control_scales(solved.point, cost.controls)).reshape(cost.controls, -1)
        bends = abs(levels[:, 1::2] - (levels[:, :-1:2] + levels[:, 2::2]) / 2).max(axis=0)
        # A jump can hide in the middle of an interval, where it leaves no bend.
        is_rough = (bends > TOLERANCE) | (abs(np.diff(levels[:, ::2])).max(axis=0) > 0.25)
        if not (is_rough & is_wide).any():
            return solved, True
        near = np.convolve(is_rough & is_wide, [1, 1, 1], "same") > 0
        nodes = np.union1d(nodes, fine[1::2][near & is_wide])
    return solved, False


def _nodes_between(is_wide: np.ndarray) -> np.ndarray:
    """Tell which nodes have a wide interval on either side, once every interval is halved."""
    halves = np.concatenate([[True], is_wide.repeat(2), [True]])
    return halves[1:] & halves[:-1]


def _judged(cost: Cost, point: np.ndarray) -> Candidate:
    landscape, curves = cost.setting.landscape, _curves(Solved(cost, point, False))
    runs = landscape.trials.run_with(
        {}, 1, landscape.trials.sample, UnderCurves.of(curves.nodes, curves.levels)
    )
    return landscape.candidates(point[None], landscape.trials.scores_of(runs, 1))[0]


def _curves(solved: Solved) -> Curves:
    cost = solved.cost
    levels = cost.policies(solved.point[None]).reshape(-1, cost.mesh.levels)
    return Curves(cost.mesh.nodes, levels, cost.standing(solved.point)[0])


def _distinct(ends: Sequence[Solved]) -> list[Solved]:
    """Optima that were apart as steps can merge as curves."""
    kept = [ends[0]]
    for end in ends[1:]:
        if end.is_converged and all(abs(end.point - each.point).max() > 0.1 for each in kept):
            kept.append(end)
    return kept


def _adjoints(solved: Solved, times: np.ndarray) -> np.ndarray:
    mesh: Mesh = solved.cost.mesh
    cost = solved.cost
    if not any(
        cost.setting.model.adjoint.is_curve
    ):  # a peak's weights belong to the steps that they were found on
        cost = on_mesh(cost, replace(mesh, stops=np.append(mesh.stops, times)))
    adjoints = cost.traced(solved.point[None], with_adjoints=True)[1].adjoints.sum(axis=2)
    states = len(cost.setting.model.problem.rhs)
    return np.array([np.interp(times, cost.mesh.times, each) for each in adjoints.T[:states]])
