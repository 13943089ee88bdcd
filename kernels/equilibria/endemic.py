"""Every equilibrium of an epidemic model, and the one at which an established epidemic ends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kernels.equilibria.found import Found
from kernels.equilibria.invasions import moving_states
from kernels.equilibria.lanes import Lanes
from kernels.equilibria.origin import Beginning, Origin
from kernels.equilibria.problem import Equations, Flags, Floats, Runs, taken
from kernels.equilibria.search import Search, Steps, typical_sizes
from kernels.equilibria.starts import from_above
from kernels.equilibria.uniqueness import uniqueness
from kernels.evaluate import evaluate, evaluate_all
from kernels.expr import symbols_of, walk
from kernels.kernel import Values
from kernels.status import Status
from kernels.steady.epidemic import Epidemic
from kernels.steady.reproduction import NextGeneration

MOST_IN_LANES = 40  # states; the code of a dense elimination in lanes takes too long to compile beyond
_MOST_OPERATIONS = 4000
_RUNS_AT_ONCE = 8192


def equations_of(epidemic: Epidemic, nonnegative: frozenset[str]) -> Equations:
    rhs = {name: epidemic.rhs[name] for name in moving_states(epidemic)}
    entries = frozenset(epidemic.infected[i] for i in epidemic.entries)
    return Equations(rhs, nonnegative, frozenset(epidemic.infected), entries)


def is_large(equations: Equations) -> bool:
    operations = sum(1 for _ in walk(equations.rhs.values()))
    return len(equations.names) > MOST_IN_LANES or operations > _MOST_OPERATIONS


def _steps(equations: Equations, fixed: dict[str, float], optimise: bool) -> Steps:
    if not is_large(equations):
        return Lanes(equations, optimise)
    from kernels.equilibria.arrays import Arrays  # it imports much of SciPy

    return Arrays(equations, fixed)


@dataclass(frozen=True)
class Equilibria:
    """Of some runs."""

    values: Mapping[str, Floats]
    found: Found  # the disease-free state is first
    counters: Floats  # at the disease-free state
    count: NDArray[np.intp]  # of those with infection
    best: NDArray[np.intp]  # the place of the stable one with most infection, or else 0
    status: NDArray[np.int8]  # of the disease-free state and R0
    lost: Flags  # infection persists, yet no equilibrium has any
    uncounted: Flags  # there are more than can be listed
    unsettled: Flags  # infection persists, but at no equilibrium
    continuum: Flags
    proved: Flags  # there can be no others


class Endemic:
    def __init__(
        self,
        generation: NextGeneration,
        equations: Equations,
        counters: Sequence[str],
        fixed: dict[str, float],
        optimise: bool = True,
    ) -> None:
        """The `counters` are wanted at the disease-free state. The `fixed` inputs are alike in all runs."""
        epidemic = self._epidemic = generation.epidemic
        self._generation, self._counters, self._optimise = generation, counters, optimise
        self.equations = equations
        self._initial = [epidemic.initial[name] for name in self.equations.names]
        self._exprs = [*self.equations.rhs.values(), *self._initial, *generation.exprs]
        self.inputs = sorted(symbols_of(self._exprs) - epidemic.rhs.keys())
        self._steps = _steps(self.equations, fixed, optimise)
        self.follows_branches = isinstance(self._steps, Lanes)

    def compile(self) -> None:
        self._origin.compile()
        self._steps.compile()

    def __call__(self, values: Values, count: int, lists_all: bool = True) -> Iterator[Equilibria]:
        """Some runs at a time, in order. Unless it `lists_all`, it may stop at the only stable one."""
        arrays = {name: np.asarray(value, float).reshape(-1) for name, value in values.items()}
        step = _RUNS_AT_ONCE if self.follows_branches else 64
        for first in range(0, count, step):
            part = taken(arrays, slice(first, first + step))
            with np.errstate(all="ignore"):
                found = self._search(part, self._origin(part, min(step, count - first)), lists_all)
            yield found

    @cached_property
    def _origin(self) -> Origin:
        return Origin(self._generation, self.inputs, self._counters, self.follows_branches, self._optimise)

    def _search(self, values: Mapping[str, Floats], begun: Beginning, lists_all: bool) -> Equilibria:
        runs, valid = self._runs(values, begun.found.states[0]), begun.status == Status.OK
        search = Search(self.equations, self._steps, runs, begun.found)
        at_rest = dict(zip(self.equations.names, runs.anchor, strict=True))
        proved = (
            valid
            & ~begun.lost
            & ~begun.unstarted
            & evaluate(uniqueness(self.equations), {**values, **at_rest})
        )
        if self.follows_branches:
            search.judge_known()
            search.scatter(valid & ~proved, begun.lost)
            unsettled = self._follow_outbreak(search, runs, valid, begun)
        else:
            unsettled = self._search_large(search, runs, valid, proved, begun.r0, lists_all)
        count, infection = search.endemic_count(), np.where(search.found.stable, search.infection(), 0)
        return Equilibria(
            values=values,
            found=search.found,
            counters=begun.counters,
            count=count,
            best=infection.argmax(axis=0),
            status=begun.status,
            lost=unsettled & (count == 0),
            uncounted=search.unfinished | search.endemic_continuum,
            unsettled=unsettled,
            continuum=search.continuum,
            proved=proved,
        )

    def _runs(self, values: Mapping[str, Floats], anchor: Floats) -> Runs:
        initial = np.empty_like(anchor)
        for row, value in zip(initial, evaluate_all(self._initial, values), strict=True):
            row[:] = value
        sizes = typical_sizes(self.equations, anchor, self._epidemic.susceptible)
        return Runs({name: values[name] for name in self.equations.inputs}, anchor, sizes, initial)

    def _follow_outbreak(self, search: Search, runs: Runs, valid: Flags, begun: Beginning) -> Flags:
        """With no stable state known, see where a large outbreak ends. Gives the runs where it never does."""
        assert isinstance(self._steps, Lanes)
        may_persist = (begun.r0 > 1 + 1e-12) | begun.unstarted | (search.endemic_count() > 0)
        unsettled = valid & may_persist & ~_has_stable(search)
        if len(positions := np.flatnonzero(unsettled)):
            part = runs.take(positions)
            end = self._steps.outbreak(part, self._outbreak(part))
            infection = end[self.equations.is_infected].sum(axis=0)
            search.add(np.where(infection > 0, end, np.nan)[None], positions)
            unsettled[positions] = (infection != 0) & ~_has_stable(search)[positions]
        return unsettled

    def _outbreak(self, runs: Runs) -> Floats:
        """The disease-free state with most of the susceptibles newly infected."""
        names, state = self.equations.names, runs.anchor.copy()
        entries = np.flatnonzero(self.equations.is_entry)
        sources = [self._epidemic.susceptible.get(names[i]) for i in entries]
        for i, source in zip(entries, sources, strict=True):
            if source in names:
                healthy = runs.anchor[names.index(source)]
                state[i], state[names.index(source)] = 0.9 * healthy / sources.count(source), 0.1 * healthy
            else:
                state[i] = np.where(runs.initial[i] > 0, runs.initial[i], 1e-3 * runs.sizes.min(axis=0))
        return state

    def _search_large(
        self, search: Search, runs: Runs, valid: Flags, proved: Flags, r0: Floats, lists_all: bool
    ) -> Flags:
        """With no branches to follow, the proof holds for one strain. It is withdrawn from other runs."""
        spreads, drifts = r0 > 1 + 1e-10, np.zeros(len(runs), bool)
        for run in np.flatnonzero(valid):
            only = np.array([run])
            part = runs.take(only)
            # A disease-free state that is one of many, as in a closed SIR model, outlasts an outbreak.
            drifts[run] = self._steps.judge(part, part.anchor).singular[0]
            if spreads[run]:
                search.add(self._steps.roots(part, from_above(self.equations, part)), only)
                is_only = search.endemic_count()[run] == 1 and len(self._steps.strains(part)) == 1
                proved[run] &= is_only or (not lists_all and _has_stable(search)[run])
            proved[run] &= not drifts[run]
            if not proved[run]:
                search.scatter(np.arange(len(runs)) == run, np.zeros(len(runs), bool))
        return valid & ~_has_stable(search) & ((spreads & ~drifts) | (search.endemic_count() > 0))


def _has_stable(search: Search) -> Flags:
    return np.asarray((search.found.stable & (search.infection() > 0)).any(axis=0))
