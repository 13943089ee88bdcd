"""A study's model with other functions of time in place of its step controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kernels import expr
from kernels.curves import Curve, lookup
from kernels.derivatives.adjoint import Adjoint
from kernels.derivatives.jumps import UndifferentiableError
from kernels.expr import TIME, Expr, Lookup, gather, symbol
from kernels.ode.nested import transformed
from kernels.ode.problem import METHOD_NAMES, Problem
from sweep._errors import Place
from sweep.language._system import System
from sweep.model._outputs import Output, Term
from sweep.model._terms import TRAJECTORY_TERMS
from sweep.model._trajectory import problem_of
from sweep.study._plan import StudyPlan


@dataclass(frozen=True, eq=False)
class Controlled:
    """The outputs that a search judges, as a problem in which each control is a symbol."""

    outputs: Mapping[str, Output]
    terms: Sequence[Term]  # in the order of the problem's observations
    problem: Problem
    adjoint: Adjoint


def control_symbol(name: str) -> str:
    return f"{name} (control)"


def judged(study: StudyPlan) -> dict[str, Output]:
    assert study.policy
    needed = {study.policy.minimize, *(each.output for each in study.policy.requirements)}
    return {name: output for name, output in study.outputs.items() if name in needed}


@lru_cache(maxsize=16)
def controlled(study: StudyPlan) -> Controlled:
    """Raises `UndifferentiableError`, with the reason, where the adjoint equations do not hold."""
    assert study.policy and study.solver
    names = [control_symbol(each.name) for each in study.policy.controls]
    outputs, nodes = judged(study), _replacements(study, list(map(symbol, names)))
    terms = list(dict.fromkeys(term for output in outputs.values() for term in output.terms.values()))
    if not terms or any(term.kind not in TRAJECTORY_TERMS for term in terms):
        raise UndifferentiableError("the objective and the requirements need terms along the trajectory only")
    if study.solver.method not in ("auto", *METHOD_NAMES[:4]):
        raise UndifferentiableError("the runs are random")
    problem = problem_of(study.system.running, terms, study.solver, Place(study.label, "solver"))
    problem = transformed(problem, lambda roots: expr.replace(roots, nodes))
    adjoint = Adjoint(problem, names)
    if not set(adjoint.inputs).isdisjoint(study.policy.inputs):
        raise UndifferentiableError("an initial value depends on a control")
    return Controlled(outputs, terms, problem, adjoint)


def _replacements(study: StudyPlan, functions: Sequence[Expr]) -> dict[Expr, Expr]:
    assert study.policy
    controls = zip(study.policy.controls, functions, strict=True)
    return {study.system.meanings[control.name]: function for control, function in controls}


def with_controls(
    study: StudyPlan, outputs: Mapping[str, Output], functions: Sequence[Expr]
) -> tuple[System, dict[str, Output]]:
    nodes, running = _replacements(study, functions), study.system.running
    arguments = {name: {key: term.args for key, term in each.terms.items()} for name, each in outputs.items()}
    rhs, events, arguments = transformed(
        (running.rhs, running.events, arguments), lambda roots: expr.replace(roots, nodes)
    )
    running = replace(running, rhs=rhs, events=events)
    system = replace(study.system, with_events=running) if study.system.with_events else running
    return system, {
        name: replace(each, terms={k: replace(t, args=arguments[name][k]) for k, t in each.terms.items()})
        for name, each in outputs.items()
    }


def through_nodes(nodes: np.ndarray, levels: np.ndarray) -> list[Expr]:
    """Functions that are linear between the nodes. They share their tables, so any values give one kernel."""
    piece = lookup(Curve.through(nodes, np.arange(len(nodes)), "step"), TIME)
    slopes = np.column_stack([np.diff(levels) / np.diff(nodes), np.zeros(len(levels))])
    table, width = Lookup(np.vstack([nodes, levels, slopes]).T.ravel()), 1 + 2 * len(levels)
    start, *rest = (gather(table, piece * width + column) for column in range(width))
    lines = zip(rest[: len(levels)], rest[len(levels) :], strict=True)
    # Rounding must not take a control past its limits, where a root or a power could fail.
    return [level + slope * (1 - 1e-9) * (TIME - start) for level, slope in lines]
