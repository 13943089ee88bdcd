"""The terms that need a trajectory, as a problem for the integrator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kernels.expr import ZERO, walk
from kernels.kernel import Values
from kernels.ode.integrator import Integrator, UnsuitableMethodError
from kernels.ode.problem import SERIES_KINDS, Observation, Problem
from sweep._errors import Place
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._signs import nonnegative_states, vanishing_states
from sweep.model._solver import Solver, check_solver, has_chance

if TYPE_CHECKING:
    from sweep.model._chance.terms import ChanceTerms

MAX_OPERATIONS = 300_000
_NO_STATES = {"(no state)": ZERO}  # the integrator needs one


def trajectory_terms(
    system: System, terms: Sequence[Term], solver: Solver | None, place: Place
) -> "TrajectoryTerms | ChanceTerms":
    if solver is None or not has_chance(solver):
        return TrajectoryTerms(system, terms, solver, place)
    from sweep.model._chance.terms import ChanceTerms

    return ChanceTerms(system, terms, problem_of(system, terms, solver, place), solver, place)


class TrajectoryTerms:
    def __init__(self, system: System, terms: Sequence[Term], solver: Solver | None, place: Place) -> None:
        problem = problem_of(system, terms, solver, place)
        assert solver
        try:
            self.integrator = Integrator(problem, solver)
        except UnsuitableMethodError as error:
            raise place.at("method").error(str(error)) from None
        self._terms = terms

    def compile(self) -> None:
        self.integrator.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        solution = self.integrator(values, count)
        return Batch(dict(zip(self._terms, solution.values, strict=True)), solution.status, solution.method)


def problem_of(system: System, terms: Sequence[Term], solver: Solver | None, place: Place) -> Problem:
    """Check that the terms can be computed, and state them as observations of the system."""
    if solver is None:
        raise terms[0].source.error("needs a trajectory. Add a [solver] table with t_end.")
    check_solver(solver, place)
    _check_size(system, terms[0])
    for term in terms:
        _check_times(term, solver)
    if system.specification.clock.start != solver.t_start:
        raise ValueError("the system was resolved for another starting time")
    system = system.spanning(solver.t_start, solver.t_end, (e for term in terms for e in term.exprs))
    return Problem(
        rhs=system.rhs or _NO_STATES,
        initial=system.initial or _NO_STATES,
        observations=tuple(map(_observation, terms)),
        relative=frozenset(system.infected) | vanishing_states(system),
        nonnegative=nonnegative_states(system),
        may_start_negative=not system.infected and system.specification.nonnegative is None,
        requirements=system.requirements,
        within_data=system.within_data,
        events=system.events,
        variables=system.variables,
    )


def _observation(term: Term) -> Observation:
    expr, argument, *_ = (*term.args, ZERO, ZERO)
    return Observation(term.kind, expr, argument, term.window, term.subject)


def _check_size(system: System, term: Term) -> None:
    operations = sum(bool(node.args) for node in walk(system.rhs.values()))
    if operations > MAX_OPERATIONS:
        raise term.source.error(
            f"needs a trajectory, but the equations have {operations:,} operations, over the solver's limit "
            f"of {MAX_OPERATIONS:,}. Use smaller sets, or set the smallest entries of a matrix to 0."
        )


def _check_times(term: Term, solver: Solver) -> None:
    if term.kind in SERIES_KINDS and not len(solver.times):
        raise term.source.error("needs output times. Add times = { start, stop, num } to [solver].")
    ends = [end.value for end in term.window or () if end.op == "number"]
    if not all(map(solver.covers, ends)) or ends != sorted(set(ends)):
        raise term.source.error(
            f"the window must run forwards, within {solver.t_start:g} to t_end = {solver.t_end:g}. "
            "Change one of them."
        )
    if term.kind == "at" and term.args[1].op == "number" and not solver.covers(term.args[1].value):
        raise term.source.error(
            f"the time is outside {solver.t_start:g} to t_end = {solver.t_end:g}. Change one of them."
        )
