"""How many chains, steps and states the sampler takes. None of it depends on the machine."""

import math
from dataclasses import dataclass

from sweep.fitting._sampling.curved import candidate_terms
from sweep.fitting._sampling.mixing import LEAST_CROSSINGS

RECORDS = 64
"""Free chains keep from one to three times as many of their states."""
SKETCH_RECORDS = 12
"""The most that chains keep of any earlier round."""
_FEW = 6  # unknowns


@dataclass(frozen=True)
class Sizes:
    """Few unknowns mix at once, and cost least in many short chains. Many unknowns need long chains."""

    dimensions: int
    draws: int

    @property
    def is_small(self) -> bool:
        return self.dimensions <= _FEW

    @property
    def chains(self) -> int:
        return 32 * math.ceil(max(self.draws / (8 if self.is_small else 16), 128) / 32)

    @property
    def tempered_chains(self) -> int:
        return max(1024 if self.is_small else 512, 32 * math.ceil(self.dimensions / 4))

    @property
    def stage_steps(self) -> int:
        """The most steps at one power of the likelihood."""
        return max(2 * self.dimensions, 20)

    @property
    def stage_memory(self) -> float:
        """The correlation with the start of a stage that may remain at its end."""
        return 0.45 if self.is_small else 0.3

    @property
    def first_free_steps(self) -> int:
        return max(self.dimensions**2 // 4, 32)

    @property
    def most_free_steps(self) -> int:
        """The steps after which chains that have not mixed are given up, unless there is a time limit."""
        return 1500 * max(self.dimensions, 3)

    @property
    def wanted_crossings(self) -> float:
        """The independent draws that a chain should be worth: if steps are cheap, as many as it gives."""
        return max(LEAST_CROSSINGS, self.draws / self.chains * self.has_cheap_proposals)

    @property
    def fitted_states(self) -> int:
        """The number of states to which a proposal is fitted."""
        return min(max(600 * self.dimensions, 3000), 18_000)

    @property
    def most_components(self) -> int:
        return min(max(self.fitted_states // (4 * (self.dimensions + 1) ** 2), 4), 32)

    @property
    def learns_slowly(self) -> bool:
        """Whether half of the chains are too few to learn a first proposal from."""
        return self.dimensions > 12

    @property
    def has_cheap_proposals(self) -> bool:
        return self.dimensions <= 20

    @property
    def peak_bytes(self) -> int:
        states = (3 * RECORDS * self.chains + SKETCH_RECORDS * self.tempered_chains) * (self.dimensions + 2)
        products = max(self.fitted_states, self.chains) * candidate_terms(self.dimensions).shape[1]
        return 8 * (3 * states + 2 * products)
