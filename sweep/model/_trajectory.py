"""The terms that need a trajectory, as a problem for the integrator."""

from collections.abc import Sequence

import numpy as np

from kernels.evaluate import evaluate
from kernels.expr import ZERO, substitute
from kernels.kernel import Values
from kernels.ode.integrator import Integrator, UnsuitableMethodError
from kernels.ode.problem import Observation, Problem
from sweep._errors import Place
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._solver import Solver, check_solver
from sweep.model._system import System


class TrajectoryTerms:
    def __init__(self, system: System, terms: Sequence[Term], solver: Solver | None, place: Place) -> None:
        if solver is None:
            raise terms[0].source.error("needs a trajectory. Add a [solver] table with t_end.")
        check_solver(solver, place)
        for term in terms:
            _check_times(term, solver)
        problem = Problem(
            rhs=system.rhs,
            initial=system.initial,
            observations=tuple(Observation(term.kind, *term.args) for term in terms),
            relative=frozenset(system.infected) | vanishing_states(system),
            nonnegative=nonnegative_states(system),
            requirements=system.requirements,
        )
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


def _check_times(term: Term, solver: Solver) -> None:
    if term.kind == "series" and not len(solver.times):
        raise term.source.error("needs output times. Add times = { start, stop, num } to [solver].")
    if term.kind == "at" and term.args[1].op == "number" and not 0 <= term.args[1].value <= solver.t_end:
        raise term.source.error(f"the time is outside 0 to t_end = {solver.t_end:g}. Change one of them.")


def vanishing_states(system: System) -> frozenset[str]:
    """The largest set of states that stay at zero once all of them are there.

    Such states grow by multiplication, so the depth of a trough decides when they return.
    """
    members = list(system.states)
    while True:
        rates = substitute([system.rhs[name] for name in members], dict.fromkeys(members, 0))
        kept = [name for name, rate in zip(members, rates, strict=True) if rate is ZERO]
        if kept == members:
            return frozenset(members)
        members = kept


def nonnegative_states(system: System) -> frozenset[str]:
    """Those that the file lists; else the infected, and those that nothing drains once they are empty."""
    spec = system.specification
    if spec.nonnegative is not None:
        return frozenset(spec.nonnegative)
    if not system.infected:
        return frozenset()
    generator = np.random.default_rng(0)
    probe = {name: 10 ** generator.uniform(-6, 0, 64) for name in system.states}
    probe |= {name: generator.uniform(0, 1, 64) for name in system.parameters} | {
        "t": np.geomspace(0.01, 1e4, 64)
    }
    return frozenset(
        name
        for name, rate in system.rhs.items()
        if name in system.infected or not np.any(evaluate(rate, probe | {name: 0.0}) < 0)
    )
