"""The distinct equilibria of each run."""

from dataclasses import dataclass

import numpy as np

from kernels.equilibria.problem import Flags, Floats, Positions


@dataclass
class Found:
    states: Floats  # by place in the list, state and run; NaN beyond the run's count
    stable: Flags
    count: Positions

    @classmethod
    def empty(cls, size: int, runs: int) -> "Found":
        return cls(np.full((1, size, runs), np.nan), np.zeros((1, runs), bool), np.zeros(runs, np.intp))

    def lacks(self, candidates: Floats, positions: Positions, floor: Floats) -> Flags:
        """Which candidates, laid out like `states` for these runs, are numbers and are not in the list."""
        new = np.asarray(np.isfinite(candidates).all(axis=1))
        for known in self.states[: self.count[positions].max(initial=0)]:
            new &= ~_same(candidates, known[:, positions], floor)
        return new

    def add(
        self, candidates: Floats, stable: Flags, wanted: Flags, positions: Positions, floor: Floats, most: int
    ) -> None:
        """Append each distinct one of the wanted candidates, while the run has fewer than `most`."""
        while (left := wanted.any(axis=0) & (self.count[positions] < most)).any():
            if not left.all():
                candidates, stable, wanted = candidates[..., left], stable[:, left], wanted[:, left]
                positions, floor = positions[left], floor[left]
            first, each, places = wanted.argmax(axis=0), np.arange(len(positions)), self.count[positions]
            self._make_room(places.max() + 1)
            chosen = candidates[first, :, each]
            self.states[places, :, positions], self.stable[places, positions] = chosen, stable[first, each]
            self.count[positions] += 1
            wanted = wanted & ~_same(candidates, chosen.T, floor)

    def _make_room(self, places: int) -> None:
        if places > len(self.states):
            self.states = np.concatenate([self.states, np.full_like(self.states, np.nan)])
            self.stable = np.concatenate([self.stable, np.zeros_like(self.stable)])


def _same(candidates: Floats, known: Floats, floor: Floats) -> Flags:
    return np.asarray((abs(candidates - known) <= 1e-6 * abs(known) + floor).all(axis=1))
