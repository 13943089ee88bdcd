"""The terms along a trajectory, for runs with chance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kernels.chance.jumps import Chance, Jump
from kernels.chance.simulator import simulator
from kernels.evaluate import evaluate_all
from kernels.expr import TIME, ZERO, Expr, apply, number, substitute, symbol, where
from kernels.kernel import Values
from kernels.ode.problem import Observation, Problem
from kernels.status import Status
from sweep._errors import Place
from sweep.language._flows import Flow
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._chance.counting import counted_terms
from sweep.model._chance.flows import jumping_flows, per_volume
from sweep.model._chance.starts import check_start, is_fractional
from sweep.model._outputs import Term
from sweep.model._solver import CHANCE, METHOD_NAMES, Solver


class ChanceTerms:
    """Each run needs a value for the input `chance`, which names its random stream."""

    def __init__(
        self, system: System, terms: Sequence[Term], problem: Problem, solver: Solver, place: Place
    ) -> None:
        """`problem` is the deterministic one, with an observation for each term."""
        self.flows = flows = jumping_flows(system, solver.method, place.at("method"))
        system, self.solver = flows.system, solver
        self._tallies: dict[str, dict[Flow, Expr]] = {}
        self._parts = self._observations(terms, per_volume(problem.observations, flows.volumes))
        self._starts = {name: start for name, start in system.initial.items() if name in flows.counts}
        changes = {flow: {k: number(x) for k, x in own.items()} for flow, own in flows.changes.items()}
        for tally, weights in self._tallies.items():
            for flow, weight in weights.items():
                changes[flow][tally] = weight
        jumps = tuple(Jump(flows.rates[flow], own) for flow, own in changes.items())
        self._wanted = tuple(dict.fromkeys(seen for parts in self._parts.values() for seen, _ in parts))
        rounded = {name: apply("floor", start + 0.5) for name, start in self._starts.items()}
        problem = replace(
            problem,
            rhs={**flows.drift, **dict.fromkeys(self._tallies, ZERO)},
            initial={**system.initial, **rounded},
            events=system.events,
            observations=self._wanted,
            relative=problem.relative - flows.counts,
            nonnegative=(problem.nonnegative - flows.counts) | self._overdrawable(),
            may_start_negative=problem.may_start_negative and not flows.counts,
            chance=Chance(jumps, flows.counts, symbol(CHANCE)),
        )
        self.integrator = simulator(problem, solver)
        check_start(flows, solver, {})

    def compile(self) -> None:
        self.integrator.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        solution = self.integrator(values, count)
        found, status = dict(zip(self._wanted, solution.values, strict=True)), solution.status
        for start in evaluate_all(self._starts.values(), values):
            status[np.broadcast_to(is_fractional(start), count)] = Status.FRACTIONAL_COUNT
            status[np.broadcast_to(start < -0.5, count)] = Status.NEGATIVE_STATE
        results = {}
        for term, parts in self._parts.items():
            first, *rest = (
                np.diff(found[seen], prepend=0) if gains else found[seen] for seen, gains in parts
            )
            results[term] = sum(rest, first)
        return Batch(results, status, np.full(count, METHOD_NAMES.index(self.solver.method), np.int8))

    def _observations(
        self, terms: Sequence[Term], observations: Sequence[Observation]
    ) -> dict[Term, list[tuple[Observation, bool]]]:
        """Return what each term is the sum of, and whether a part's gains from time to time are meant."""
        found, parts = counted_terms(self.flows.system, self.flows.forward, terms), {}
        for term, seen in zip(terms, observations, strict=True):
            parts[term] = [(seen, False)]
            if (counted := found.get(term)) is None:
                continue
            tally = f"jumps {len(self._tallies)}"
            weights = {
                flow: _within(seen, x / self.flows.volume(flow)) for flow, x in counted.weights.items()
            }
            backward = {
                other: -weights[flow] for flow, other in self.flows.backward.items() if flow in weights
            }
            self._tallies[tally] = weights | backward
            is_series = seen.kind == "incidence"
            parts[term] = [(Observation("series" if is_series else "final", symbol(tally)), is_series)]
            if counted.rest is not ZERO or seen.window:  # the integrator checks the window
                parts[term].append((replace(seen, expr=counted.rest), False))
        return parts

    def _overdrawable(self) -> frozenset[str]:
        """Return the counts that must be watched, as their own rates do not keep them from going negative."""
        flows = self.flows
        watched = {name for event in flows.system.events.values() for name in event.changes}
        for flow, changes in flows.changes.items() if self.solver.method == "gillespie" else ():
            for name, change in changes.items():
                if change < -1 or (change < 0 and substitute([flows.rates[flow]], {name: 0})[0] is not ZERO):
                    watched.add(name)
        return flows.counts & watched


def _within(seen: Observation, weight: Expr) -> Expr:
    return where((seen.window[0] <= TIME) & (seen.window[1] > TIME), weight, 0) if seen.window else weight
