"""The distinct equilibria of each run."""

import numpy as np

from kernels.equilibria.problem import Flags, Floats, Positions, SearchRuns


class EquilibriumList:
    """`states` is laid out by place in the list, state and run. It is NaN beyond a run's `count`."""

    def __init__(self, runs: SearchRuns, is_infected: Flags, most: int) -> None:
        self._floor, self._infected, self._most = 1e-11 * runs.sizes.min(axis=0), is_infected, most
        self.states = np.full((1, *runs.anchor.shape), np.nan)
        self.stable, self.count = np.zeros((1, len(runs)), bool), np.zeros(len(runs), np.intp)

    @property
    def infection(self) -> Floats:
        """The sum of the infected states by place and run, or 0 where there is no equilibrium."""
        return np.fmax(self.states[:, self._infected].sum(axis=1), 0)

    @property
    def endemic_count(self) -> Positions:
        return (self.infection > 0).sum(axis=0)

    @property
    def has_stable_endemic(self) -> Flags:
        return np.asarray((self.stable & (self.infection > 0)).any(axis=0))

    def begin(self, disease_free: Floats, endemic: Floats, stable: Flags) -> None:
        """Fill the first two places. `endemic` is NaN in the runs that have no such state yet."""
        exists = np.isfinite(endemic[0])
        self.states, self.count = np.array([disease_free, endemic]), 1 + exists
        self.stable = np.array([np.zeros_like(stable), stable & exists])

    def lacks(self, candidates: Floats, positions: Positions) -> Flags:
        """Return which candidates, laid out like `states` for these runs, are numbers and are not listed."""
        new = np.asarray(np.isfinite(candidates).all(axis=1))
        for known in self.states[: self.count[positions].max(initial=0)]:
            new &= ~self._same(candidates, known[:, positions], positions)
        return new

    def add(self, candidates: Floats, stable: Flags, wanted: Flags, positions: Positions) -> None:
        """Append each distinct one of the wanted candidates, while its run has room."""
        while (left := wanted.any(axis=0) & (self.count[positions] < self._most)).any():
            if not left.all():
                candidates, stable, wanted = candidates[..., left], stable[:, left], wanted[:, left]
                positions = positions[left]
            first, each, places = wanted.argmax(axis=0), np.arange(len(positions)), self.count[positions]
            self._make_room(places.max() + 1)
            chosen = candidates[first, :, each]
            self.states[places, :, positions], self.stable[places, positions] = chosen, stable[first, each]
            self.count[positions] += 1
            wanted = wanted & ~self._same(candidates, chosen.T, positions)

    def _make_room(self, places: int) -> None:
        if places > len(self.states):
            self.states = np.concatenate([self.states, np.full_like(self.states, np.nan)])
            self.stable = np.concatenate([self.stable, np.zeros_like(self.stable)])

    def _same(self, candidates: Floats, known: Floats, positions: Positions) -> Flags:
        return np.asarray((abs(candidates - known) <= 1e-6 * abs(known) + self._floor[positions]).all(axis=1))
