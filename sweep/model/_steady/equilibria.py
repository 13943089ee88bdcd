"""The search for a system's equilibria, and all that it finds for one parameter set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kernels.equilibria.endemic import Endemic, equations_of, is_large
from kernels.equilibria.found import Found
from kernels.equilibria.invasions import moving_states
from kernels.equilibria.problem import Equations, Runs
from kernels.equilibria.search import Search, typical_sizes
from kernels.equilibria.uniqueness import uniqueness
from kernels.evaluate import evaluate, evaluate_all
from kernels.expr import symbol
from kernels.status import Status
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import counter_states
from kernels.steady.reproduction import NextGeneration
from sweep._errors import Place
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._signs import nonnegative_states
from sweep.model._steady.checks import check_conditions, check_constant, with_found_states
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import COUNT, Probes, generic_probes, input_probes

NOT_EXHAUSTIVE = (
    "The search for equilibria was not exhaustive: in a model of this size it tries Newton's method from a "
    "few starts, which can miss some. Check a claim of elimination with a long simulation."
)


def endemic_search(
    system: System,
    epidemic: Epidemic,
    source: Mention,
    probes: Probes,
    counters: Sequence[str] = (),
    optimise: bool = True,
) -> Endemic:
    """Refuses a model that has no disease-free state or no R0 at any of the probes."""
    names = moving_states(epidemic)
    generation = NextGeneration(epidemic, map(symbol, [*names, *counters]))
    check_constant(system, [*generation.exprs, *(system.rhs[name] for name in names)], source)
    probes = with_found_states(generation.subsystem, probes, source)
    check_conditions(system, [*generation.subsystem.conditions, *generation.conditions], probes)
    return Endemic(generation, _equations(system), counters, _fixed(system), optimise)


def is_exhaustive(system: System) -> bool:
    """False for a large model, unless it provably has no other equilibria whatever its varied inputs."""
    equations = _equations(system)
    if not is_large(equations):
        return True
    return bool(np.all(evaluate(uniqueness(equations), generic_probes(system) | input_probes(system))))


@lru_cache(maxsize=4)
def _equations(system: System) -> Equations:
    return equations_of(epidemic_of(system), nonnegative_states(system))


def _fixed(system: System) -> dict[str, float]:
    return {name: value for name, value in system.parameters.items() if name not in system.varied}


@dataclass(frozen=True)
class Survey:
    states: list[dict[str, float]]  # without counters; the disease-free state to which R0 refers is first
    continuum: bool  # whether there are also whole curves of equilibria
    complete: bool  # false if the search is known to have missed some
    thorough: bool  # false for a large model, unless there provably are no others


class Surveyor:
    """Lists the equilibria of any system, with or without `infected`, for one parameter set at a time."""

    def __init__(self, system: System, tried: Mapping[str, Sequence[float]] | None = None) -> None:
        """`tried` has the values that the varied inputs will take."""
        self._system, self._place = system, Place(system.specification.file)
        self._endemic = None
        if system.infected and system.new_infections:
            values = {**system.parameters, **(tried or {})}
            probes = {name: np.resize(np.asarray(value, float), COUNT) for name, value in values.items()}
            source = Mention(self._place, "", (0, 0))
            self._endemic = endemic_search(system, epidemic_of(system), source, probes, optimise=False)
            self._equations = self._endemic.equations
        else:
            from kernels.equilibria.arrays import Arrays  # it imports much of SciPy

            counters = set(counter_states(system.rhs, system.infected))
            rhs = {name: rate for name, rate in system.rhs.items() if name not in counters}
            self._equations = Equations(rhs, nonnegative_states(system))
            self._steps = Arrays(self._equations, _fixed(system))

    def __call__(self, values: Mapping[str, float] | None = None) -> Survey:
        inputs = {**self._system.parameters, **(values or {})}
        if self._endemic is None:
            return self._without_r0(inputs)
        [found] = self._endemic(inputs, 1)
        if status := Status(found.status[0]):
            raise self._place.error(
                f"R0 is undefined at these values ({status.name.lower()}). "
                "Look for a rate or a population of 0."
            )
        complete = not found.lost[0] and (found.continuum[0] or not found.uncounted[0])
        thorough = self._endemic.follows_branches or found.proved[0]
        return Survey(self._listed(found.found), bool(found.continuum[0]), bool(complete), bool(thorough))

    def _without_r0(self, inputs: Mapping[str, float]) -> Survey:
        equations = self._equations
        initial = np.array(evaluate_all((self._system.initial[name] for name in equations.names), inputs))[
            :, None
        ]
        values = {name: np.array([inputs[name]]) for name in equations.inputs}
        runs = Runs(values, initial, typical_sizes(equations, initial, {}), initial)
        search = Search(equations, self._steps, runs, Found.empty(len(initial), 1))
        with np.errstate(all="ignore"):
            search.scatter(np.array([True]), np.array([False]))
        return Survey(self._listed(search.found), bool(search.continuum[0]), not search.unfinished[0], False)

    def _listed(self, found: Found) -> list[dict[str, float]]:
        rows = found.states[: found.count[0], :, 0].tolist()
        return [dict(zip(self._equations.names, row, strict=True)) for row in rows]
