"""The search for a system's equilibria, and all that it finds for one parameter set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kernels.equilibria.endemic import find_endemic, problem_of
from kernels.equilibria.found import EquilibriumList
from kernels.equilibria.lanes import LaneSolver
from kernels.equilibria.problem import EquilibriumProblem, Floats, RootSolver, SearchRuns
from kernels.equilibria.search import ScatteredSearch
from kernels.equilibria.uniqueness import uniqueness
from kernels.evaluate import evaluate
from kernels.expr import symbol
from kernels.status import Status
from kernels.steady.graph import counter_states
from kernels.steady.size import is_large
from sweep._errors import Place
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._outputs import Term
from sweep.model._signs import nonnegative_states
from sweep.model._steady.checks import check_constant
from sweep.model._steady.constant import ConstantTerms
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import COUNT, Probes, fixed_inputs, generic_probes, input_probes

NOT_EXHAUSTIVE = (
    "The search for equilibria was not exhaustive: in a model of this size it tries Newton's method from a "
    "few starts, which can miss some. Check a claim of elimination with a long simulation."
)


def is_exhaustive(system: System) -> bool:
    """A large model is not, unless it provably has no other equilibria whatever its varied inputs are."""
    problem = _problem(system)
    if not is_large(problem.names):
        return True
    return bool(np.all(evaluate(uniqueness(problem), generic_probes(system) | input_probes(system))))


@lru_cache(maxsize=4)
def _problem(system: System) -> EquilibriumProblem:
    return problem_of(epidemic_of(system), nonnegative_states(system))


def _lapack_solver(system: System, problem: EquilibriumProblem) -> RootSolver:
    from kernels.equilibria.lapack import LapackSolver  # it imports much of SciPy

    return LapackSolver(problem, fixed_inputs(system))


@dataclass(frozen=True)
class SearchStart:
    """What is known of some runs at their disease-free state."""

    runs: SearchRuns
    r0: Floats  # NaN for a failed run
    status: NDArray[np.int8]
    counters: Floats
    motions: dict[str, Floats]  # of the states and then the counters, by the logarithm of each input


class SearchSetup:
    """Chooses the solver for an epidemic model, and finds the disease-free state where a search begins."""

    def __init__(
        self,
        system: System,
        source: Mention,
        counters: Sequence[str] = (),
        moving: Sequence[str] = (),
        probes: Probes | None = None,
    ) -> None:
        """`moving` are inputs by which slopes are wanted. With `probes` only those few runs are expected."""
        problem, optimise = _problem(system), probes is None
        check_constant(system, problem.rhs.values(), source)
        self.states, self._moving = [*problem.names, *counters], moving
        at_rest = [Term("disease_free", "", (symbol(name),), source) for name in self.states]
        slopes = [Term("slope", name, (), source, of=term) for name in moving for term in at_rest]
        self._disease_free = ConstantTerms(
            system, [Term("R0", "", (), source), *at_rest, *slopes], probes, optimise
        )
        self.solver = (
            _lapack_solver(system, problem) if is_large(problem.names) else LaneSolver(problem, optimise)
        )
        self.inputs = self._disease_free.inputs.union(problem.inputs)

    def compile(self) -> None:
        self._disease_free.compile()
        self.solver.compile()

    def __call__(self, values: Mapping[str, Floats], count: int) -> SearchStart:
        batch, problem = self._disease_free(values, count), self.solver.problem
        r0, *rows = batch.values.values()
        state, *motions = np.reshape(rows, (-1, len(self.states), count))
        status = np.where(batch.status, batch.status, ~np.isfinite(r0) * np.int8(Status.NOT_FINITE))
        anchor, counters = np.split(state, [len(problem.names)])
        by_input = dict(zip(self._moving, motions, strict=True))
        return SearchStart(
            problem.runs(values, anchor), np.where(status, np.nan, r0), status, counters, by_input
        )


@dataclass(frozen=True)
class ListedEquilibria:
    states: list[dict[str, float]]  # without counters; the disease-free state to which R0 refers is first
    continuum: bool  # whether there are also whole curves of equilibria
    complete: bool  # false if the search is known to have missed some
    thorough: bool  # false for a large model, unless there provably are no others


class EquilibriumLister:
    """Lists the equilibria of any system, with or without `infected`, for one parameter set at a time."""

    def __init__(self, system: System, tried: Mapping[str, Sequence[float]] | None = None) -> None:
        """`tried` has the values that the varied inputs will take."""
        self._system, self._place = system, Place(system.specification.file)
        self._setup = None
        if system.infected and system.new_infections:
            values = {**system.parameters, **(tried or {})}
            probes = {name: np.resize(np.asarray(value, float), COUNT) for name, value in values.items()}
            self._setup = SearchSetup(system, Mention(self._place, "", (0, 0)), probes=probes)
            self._solver = self._setup.solver
        else:
            counters = set(counter_states(system.rhs, system.infected))
            rhs = {name: rate for name, rate in system.rhs.items() if name not in counters}
            self._solver = _lapack_solver(
                system, EquilibriumProblem(rhs, system.initial, nonnegative_states(system))
            )

    def __call__(self, values: Mapping[str, float] | None = None) -> ListedEquilibria:
        inputs = {
            name: np.array([x], float) for name, x in {**self._system.parameters, **(values or {})}.items()
        }
        with np.errstate(all="ignore"):
            return self._with_r0(self._setup(inputs, 1)) if self._setup else self._without_r0(inputs)

    def _with_r0(self, start: SearchStart) -> ListedEquilibria:
        if status := Status(start.status[0]):
            raise self._place.error(undefined_r0(status))
        findings = find_endemic(self._solver, start.runs, start.r0, lists_all=True)
        complete = not findings.lost[0] and (findings.continuum[0] or not findings.uncounted[0])
        thorough = not is_large(start.runs.anchor) or findings.proved[0]
        return ListedEquilibria(
            self._listed(findings.found), bool(findings.continuum[0]), bool(complete), bool(thorough)
        )

    def _without_r0(self, inputs: Mapping[str, Floats]) -> ListedEquilibria:
        problem = self._solver.problem
        search = ScatteredSearch(self._solver, problem.runs(inputs, problem.initial_state(inputs, 1)))
        search.scatter(np.array([True]))
        return ListedEquilibria(
            self._listed(search.found), bool(search.continuum[0]), not search.unfinished[0], False
        )

    def _listed(self, found: EquilibriumList) -> list[dict[str, float]]:
        rows = found.states[: found.count[0], :, 0].tolist()
        return [dict(zip(self._solver.problem.names, row, strict=True)) for row in rows]


def undefined_r0(status: Status) -> str:
    return f"R0 is undefined at these values ({status.name.lower()}). Look for a rate or a population of 0."
