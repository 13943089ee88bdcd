"""The kernel with which a search begins: the disease-free state, R0, and the branches that leave it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels import cache
from kernels.equilibria.found import Found
from kernels.equilibria.invasions import MOST_EQUILIBRIA, Invasions, moving_states
from kernels.equilibria.problem import Flags, Floats
from kernels.expr import ONE, ZERO, equal, is_finite, symbol, where
from kernels.kernel import Kernel
from kernels.status import Status
from kernels.steady.conditions import first_failure
from kernels.steady.dense import flag
from kernels.steady.disease_free import DiseaseFree
from kernels.steady.reproduction import NextGeneration, Reproduction
from kernels.writer import RUN_COUNT, Writer

_HEAD = 5  # rows before the counters and the equilibria


@dataclass(frozen=True)
class Beginning:
    status: NDArray[np.int8]
    r0: Floats
    found: Found  # the disease-free state is first
    counters: Floats  # at the disease-free state
    lost: Flags  # a branch could not be followed to its end
    unstarted: Flags  # an infection may persist that has no branch


class Origin:
    def __init__(
        self,
        generation: NextGeneration,
        inputs: Sequence[str],
        counters: Sequence[str],
        follows_branches: bool,
        optimise: bool,
    ) -> None:
        names, width, writer = moving_states(generation.epidemic), cache.native_width(), Writer()
        self._size, self._table = len(names), _HEAD + len(counters)
        self._rows = self._table + len(names) * (MOST_EQUILIBRIA if follows_branches else 1)
        with writer.repeat(RUN_COUNT, step=width) as first:
            bound = dict(zip(inputs, writer.inputs(len(inputs), first), strict=True))
            state = DiseaseFree(writer, generation.subsystem, bound)
            reproduction = Reproduction(generation, state)
            r0 = reproduction.r0
            status = writer.let(
                first_failure(reproduction.status, where(is_finite(r0), 0, Status.NOT_FINITE))
            )
            at_rest = writer.let_all(state.bind(map(symbol, [*counters, *names])))
            search = [ONE, ZERO, ZERO]
            if follows_branches:
                invasions = Invasions(state, at_rest[len(counters) :], writer.let(equal(status, 0)))
                search = [invasions.found.count, flag(invasions.lost), flag(invasions.unstarted)]
                with invasions.found.each(start=1) as item, writer.repeat(len(names)) as i:
                    value = writer.let(where(item.exists, item.vector[i], np.nan))
                    writer.store_from(item.position * len(names) + i + self._table, first, value)
            for row, value in writer.each([status, r0, *search, *at_rest]):
                writer.store_from(row, first, value)
        self._kernel = Kernel(writer, inputs, width, optimise)

    def compile(self) -> None:
        self._kernel.compile()

    def __call__(self, values: Mapping[str, Floats], count: int) -> Beginning:
        rows = self._kernel.run(values, count, (), self._rows)
        status, r0, counts, lost, unstarted = rows[:_HEAD]
        counts = counts.clip(1, MOST_EQUILIBRIA).astype(np.intp)
        places = np.arange(counts.max())[:, None]
        table = rows[self._table :].reshape(-1, self._size, count)[: len(places)]
        states = np.where((places < counts)[:, None], table, np.nan)
        found = Found(states, np.zeros((len(places), count), bool), counts)
        return Beginning(
            status.astype(np.int8), r0, found, rows[_HEAD : self._table], lost > 0, unstarted > 0
        )
