"""The decisions in a comparison: one for each price, and each setting of what is not chosen between."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep.analysis._plan import subsample
from sweep.analysis._streaming.sample import Sample, draw_numbers
from sweep.policy._cells import Box, StoredRuns
from sweep.policy._comparing.regression import Smoother
from sweep.study._sampling.designs import Design

PRICES = "(price)"
"""The dimension of the prices while they are computed with. No key of a study can have this name."""
_MOST_ROWS = 2**16


@dataclass(frozen=True, eq=False)
class Decision:
    """The options of one setting, at one price."""

    runs: StoredRuns
    setting: dict[int, int]
    price: float

    def benefits(self) -> Iterator[tuple[Box, np.ndarray]]:
        """Yield boxes of options, each with a row of benefits for every option in it."""
        for box in self.runs.slabs(self.setting):
            values = self.runs.read(box)
            outcome = values["outcome"].reshape(-1, self.runs.size)
            with np.errstate(invalid="ignore"):
                loss = self.price * outcome if self.price else np.where(np.isnan(outcome), np.nan, 0)
                yield box, -loss - (values["cost"].reshape(outcome.shape) if "cost" in values else 0)

    def known_benefits(self) -> Iterator[np.ndarray]:
        """Yield the benefits without the options that never ran, or were never of any use."""
        for _, benefits in self.benefits():
            if len(known := benefits[(benefits > -np.inf).any(axis=1)]):
                yield known


class Decisions:
    """An array of decisions, with the prices along its first axis."""

    def __init__(self, runs: StoredRuns, option_axes: list[int], prices: np.ndarray) -> None:
        self.runs, self.prices = runs, prices
        self._axes = [axis for axis in range(len(runs.shape)) if axis not in option_axes]
        self.dims = (PRICES, *(runs.dims[axis] for axis in self._axes))
        self.shape = (len(prices), *(runs.shape[axis] for axis in self._axes))

    def __getitem__(self, at: tuple[int, ...]) -> Decision:
        return Decision(self.runs, dict(zip(self._axes, at[1:], strict=True)), float(self.prices[at[0]]))

    def items(self) -> Iterator[tuple[tuple[int, ...], Decision]]:
        """The price changes fastest, so the same runs are asked for many times in a row."""
        for setting in np.ndindex(self.shape[1:]):
            for price in range(self.shape[0]):
                yield (price, *setting), self[price, *setting]


class RegressionRows:
    """The rows on which to regress, with every input but chance.

    Of a Sobol block they are the first and the last, as only those share no values.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        if design.method == "sobol":
            firsts = np.arange(min(design.n, _MOST_ROWS // 2)) * design.block
            self.rows = np.column_stack([firsts, firsts + design.block - 1]).ravel()
        else:
            self.rows = subsample(design.size, _MOST_ROWS, design.seed)
        pieces = []
        for start in range(0, self.rows[-1] + 1, _MOST_ROWS):
            own = self.rows[(start <= self.rows) & (self.rows < start + _MOST_ROWS)] - start
            columns = design.rows(start, min(start + _MOST_ROWS, design.size))
            pieces.append(
                [columns[name][own] for name in design.names[: len(design.names) - design.has_chance]]
            )
        self.inputs = np.hstack(pieces)
        numbers = draw_numbers(Sample(self.inputs[design.own_draws]), design.method)
        self.copies = float(np.square(np.bincount(numbers)).sum() / len(numbers))
        self.rows_each = design.block * self.copies
        self._last: tuple[tuple[str | None, bytes], Smoother] | None = None

    def smoother(self, factor: str | None, kept: np.ndarray) -> Smoother:
        """The regression on one factor, or for None on all the parameters."""
        if self._last is None or self._last[0] != (factor, kept.tobytes()):
            groups = np.array(self._design.groups or self._design.names)[: len(self.inputs)]
            members = groups == factor if factor else np.arange(len(groups)) < len(self._design.parameters)
            smoother = Smoother(self.inputs[members][:, kept], kept.sum() / self.copies)
            self._last = (factor, kept.tobytes()), smoother
        return self._last[1]
