"""The one search for equilibria, which serves output terms, inspection and bifurcation diagrams.

It follows the branches on which infections invade. Then, unless those are proved to hold every equilibrium,
Newton's method runs from rounds of scattered starts, until a round finds nothing new.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from kernels.equilibria.found import Found
from kernels.equilibria.problem import Equations, Flags, Floats, Positions, Runs, Verdict
from kernels.equilibria.starts import Starts, crossed, scattered

MOST_FOUND = 1024
_DOUBTFUL_ROUNDS = 3
_STARTS_FOR_EACH = 48  # at least, of several equilibria
_MOST_DEGENERATE = 2
_TRACE_OF_INFECTION = 1e-8
_NUMBERS_AT_ONCE = 2**17


class Steps(Protocol):
    """The linear algebra of the search, which depends on the size of the model."""

    first_starts: int
    most_starts: int

    def compile(self) -> None: ...

    def strains(self, runs: Runs) -> Flags: ...

    def roots(self, runs: Runs, starts: Starts) -> Floats: ...

    def judge(self, runs: Runs, states: Floats) -> Verdict: ...


class Search:
    """Adds to the equilibria that are known for these runs."""

    def __init__(self, equations: Equations, steps: Steps, runs: Runs, found: Found) -> None:
        self._equations, self._steps, self._runs, self.found = equations, steps, runs, found
        self._floor = 1e-11 * runs.sizes.min(axis=0)
        self._degenerate = Found.empty(len(equations.names), len(runs))
        self.continuum = np.zeros(len(runs), bool)  # whole curves of equilibria were met, and are left out
        self.endemic_continuum = np.zeros(len(runs), bool)
        self.unfinished = np.zeros(len(runs), bool)  # the last round that was allowed still found more

    def infection(self) -> Floats:
        """By place and run; 0 where there is no equilibrium."""
        total = np.zeros(self.found.stable.shape)
        for i in np.flatnonzero(self._equations.is_infected):
            total += self.found.states[:, i]
        return np.fmax(total, 0)

    def endemic_count(self) -> Positions:
        return (self.infection() > 0).sum(axis=0)

    def judge_known(self) -> None:
        places, positions = np.nonzero(self.infection() > 0)
        if len(places):
            states = self.found.states[places, :, positions].T
            self.found.stable[places, positions] = self._steps.judge(
                self._runs.take(positions), states
            ).stable

    def scatter(self, wanted: Flags, doubtful: Flags) -> None:
        """A run gets more rounds if its branches are `doubtful` or have missed some, or if it has many."""
        positions, count, spent, seed = np.flatnonzero(wanted), self._steps.first_starts, 0, 0
        doubtful = doubtful.copy()
        while len(positions) and spent + count <= self._steps.most_starts:
            before = self._count()[positions]
            step = max(1, _NUMBERS_AT_ONCE // (count * len(self._equations.names)))
            for first in range(0, len(positions), step):
                self._round(positions[first : first + step], count, seed)
            after = self._count()[positions]
            spent, self.unfinished[positions] = spent + count, after > before
            doubtful[positions] |= after > before
            is_thin = (spent < _STARTS_FOR_EACH * after) & (after > 1)
            positions = positions[
                (after > before) | is_thin | (doubtful[positions] & (seed < _DOUBTFUL_ROUNDS - 1))
            ]
            positions = positions[self.found.count[positions] < MOST_FOUND]
            count, seed = 2 * count, seed + 1
        self._keep_degenerate()

    def add(self, roots: Floats, positions: Positions) -> None:
        """Those that are new, of roots that are laid out by start, state and run."""
        floor = self._floor[positions]
        new = self.found.lacks(roots, positions, floor)
        starts, columns = np.nonzero(new)
        if not len(starts):
            return
        stable, singular = np.zeros_like(new), np.zeros_like(new)
        verdict = self._steps.judge(self._runs.take(positions[columns]), roots[starts, :, columns].T)
        stable[new], singular[new] = verdict.stable, verdict.singular
        self.found.add(roots, stable, new & ~singular, positions, floor, MOST_FOUND)
        # Far away, a singular root is more likely a rate that has underflowed.
        singular &= abs(roots).max(axis=1) < 100 * self._runs.sizes[:, positions].max(axis=0)
        singular &= self._degenerate.lacks(roots, positions, floor)
        infected = self._equations.is_infected
        share = (abs(roots[:, infected]) / self._runs.sizes[infected][:, positions]).max(axis=1, initial=0)
        # Near R0 = 1, rounding makes a root of any state that is close enough to the disease-free one.
        for part in singular & (share > _TRACE_OF_INFECTION), singular & (share == 0):
            self._degenerate.add(roots, stable, part, positions, floor, 2 * (_MOST_DEGENERATE + 1))

    def _count(self) -> Positions:
        return self.endemic_count() if self._equations.infected else self.found.count.copy()

    def _round(self, positions: Positions, count: int, seed: int) -> None:
        runs = self._runs.take(positions)
        starts = scattered(self._equations, runs, self._steps.strains(runs), count, seed)
        if seed:
            starts = crossed(starts, self._equations, self.found, positions, seed)
        self.add(self._steps.roots(runs, starts), positions)

    def _keep_degenerate(self) -> None:
        """A few singular roots are equilibria that have just met. Many lie on a curve."""
        degenerate = self._degenerate
        if not degenerate.count.any():
            return
        self.continuum = degenerate.count > _MOST_DEGENERATE
        with_infection = (degenerate.states[:, self._equations.is_infected] > 0).any(axis=1)
        self.endemic_continuum = with_infection.sum(axis=0) > _MOST_DEGENERATE
        wanted = np.isfinite(degenerate.states).all(axis=1) & ~np.where(
            with_infection, self.endemic_continuum, self.continuum
        )
        positions = np.arange(len(self._runs))
        wanted &= self.found.lacks(degenerate.states, positions, self._floor)
        self.found.add(degenerate.states, degenerate.stable, wanted, positions, self._floor, MOST_FOUND)


def typical_sizes(equations: Equations, state: Floats, sources: Mapping[str, str]) -> Floats:
    """An empty state takes the size of the state that its members come from, or else of the largest."""
    largest = abs(state).max(axis=0)
    sizes = np.where(abs(state) > 0, abs(state), np.where(largest > 0, largest, 1))
    place = {name: i for i, name in enumerate(equations.names)}
    pairs = [(place[name], place[source]) for name, source in sources.items() if source in place]
    sizes[[i for i, _ in pairs]] = sizes[[j for _, j in pairs]]
    return sizes
