"""Newton's method from rounds of scattered starts, until a round finds nothing new."""

from collections.abc import Iterator

import numpy as np

from kernels.equilibria.found import EquilibriumList
from kernels.equilibria.problem import Flags, Floats, Positions, RootSolver, SearchRuns
from kernels.equilibria.starts import crossed, extremes, scattered
from kernels.steady.size import is_large

_MOST_FOUND = 1024
_DOUBTFUL_ROUNDS, _ROUNDS_FOR_PARITY = 3, 6
_STARTS_FOR_EACH = 48  # at least, of several equilibria
_MOST_DEGENERATE = 2
_TRACE_OF_INFECTION = 1e-8
_NUMBERS_AT_ONCE = 2**17


class ScatteredSearch:
    """Collects the equilibria of these runs in `found`."""

    def __init__(self, solver: RootSolver, runs: SearchRuns) -> None:
        self._problem, self._solver, self._runs = solver.problem, solver, runs
        self.found = EquilibriumList(runs, solver.problem.is_infected, _MOST_FOUND)
        self._degenerate = EquilibriumList(runs, solver.problem.is_infected, 2 * (_MOST_DEGENERATE + 1))
        self.continuum = np.zeros(len(runs), bool)  # whole curves of equilibria were met, and are left out
        self.endemic_continuum = np.zeros(len(runs), bool)
        self.unfinished = np.zeros(len(runs), bool)  # the last round that was allowed still found more

    def scatter(self, wanted: Flags, parity: Floats | float = np.nan) -> None:
        """A run gets more rounds if the first adds to what was known, or if it has many equilibria.

        So does one whose count of endemic equilibria lacks the `parity`, 0 or 1, that theory expects of it.
        """
        positions, count, spent, seed = np.flatnonzero(wanted), self._solver.first_starts, 0, 0
        if self._problem.entries:
            for part, runs in self._in_parts(positions, count):
                self.add(
                    self._solver.roots(runs, *extremes(self._problem, runs, self._solver.strains(runs))), part
                )
        doubtful = np.zeros_like(wanted)
        while len(positions) and spent + count <= self._solver.most_starts:
            before = self._count()
            for part, runs in self._in_parts(positions, count):
                starts = scattered(self._problem, runs, self._solver.strains(runs), count, seed)
                starts = crossed(*starts, self.found, part, seed) if seed else starts
                self.add(self._solver.roots(runs, *starts), part)
            after, spent, count, seed = self._count(), spent + count, 2 * count, seed + 1
            self.unfinished[positions] = (after > before)[positions]
            doubtful |= after > before
            goes_on = (after > before) | ((spent < _STARTS_FOR_EACH * after) & (after > 1))
            goes_on |= doubtful & (seed < _DOUBTFUL_ROUNDS)
            goes_on |= (after % 2 == 1 - parity) & (self._degenerate.count == 0) & (seed < _ROUNDS_FOR_PARITY)
            positions = positions[(goes_on & (self.found.count < _MOST_FOUND))[positions]]
        self._keep_degenerate()

    def add(self, roots: Floats, positions: Positions) -> None:
        """Judge and list the new ones among these roots, which are laid out by start, state and run."""
        new = self.found.lacks(roots, positions)
        starts, columns = np.nonzero(new)
        if not len(starts):
            return
        stable, singular = np.zeros_like(new), np.zeros_like(new)
        stable[new], singular[new] = self._solver.judge(
            self._runs.take(positions[columns]), roots[starts, :, columns].T
        )
        self.found.add(roots, stable, new & ~singular, positions)
        # Far away, a singular root is more likely a rate that has underflowed.
        singular &= abs(roots).max(axis=1) < 100 * self._runs.sizes[:, positions].max(axis=0)
        singular &= self._degenerate.lacks(roots, positions)
        infected = self._problem.is_infected
        share = (abs(roots[:, infected]) / self._runs.sizes[infected][:, positions]).max(axis=1, initial=0)
        # Near R0 = 1, rounding makes a root of any state that is close enough to the disease-free one.
        for part in singular & (share > _TRACE_OF_INFECTION), singular & (share == 0):
            self._degenerate.add(roots, stable, part, positions)

    def _count(self) -> Positions:
        return self.found.endemic_count if self._problem.infected else self.found.count.copy()

    def _in_parts(self, positions: Positions, starts: int) -> Iterator[tuple[Positions, SearchRuns]]:
        names = self._problem.names
        step = 1 if is_large(names) else max(1, _NUMBERS_AT_ONCE // (starts * len(names)))
        for first in range(0, len(positions), step):
            yield positions[first : first + step], self._runs.take(positions[first : first + step])

    def _keep_degenerate(self) -> None:
        """A few singular roots are equilibria that have just met. Many lie on a curve."""
        degenerate = self._degenerate
        if not degenerate.count.any():
            return
        self.continuum = degenerate.count > _MOST_DEGENERATE
        self.endemic_continuum = degenerate.endemic_count > _MOST_DEGENERATE
        positions = np.arange(len(self._runs))
        wanted = self.found.lacks(degenerate.states, positions)
        wanted &= ~np.where(degenerate.infection > 0, self.endemic_continuum, self.continuum)
        self.found.add(degenerate.states, degenerate.stable, wanted, positions)
