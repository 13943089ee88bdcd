"""Counts, extremes, mean and spread of each column, in a form that can be merged."""

from dataclasses import dataclass

import numpy as np

from kernels.reductions import moments as compiled
from kernels.reductions.loops import LANES

# A range this small beside the values themselves is rounding error, as in a conserved total.
_ROUNDING = 1e-13
_NO_LEVELS = np.empty(0)


def _entry(position: int | slice, dtype: type = float) -> property:
    return property(lambda moments: moments.table[:, position].astype(dtype))


@dataclass(frozen=True)
class Moments:
    """Each attribute has an entry for each column. All but the counts describe its finite values."""

    table: np.ndarray

    finite = _entry(compiled.FINITE, np.int64)
    failed = _entry(compiled.FAILED, np.int64)
    plus_infinite = _entry(compiled.PLUS_INFINITE, np.int64)
    minus_infinite = _entry(compiled.MINUS_INFINITE, np.int64)
    lowest = _entry(compiled.LOWEST)
    highest = _entry(compiled.HIGHEST)
    mean = _entry(compiled.MEAN)
    spread = _entry(compiled.SPREAD)
    """The root mean square deviation. Its square could underflow: infection can fall to 1e-200."""
    first_rows = _entry(slice(compiled.FIRST_FAILED, compiled.FIRST_INFINITE + 1))
    """The row of the first failed run and that of the first infinite one, or infinity."""
    exceeding = _entry(slice(compiled.EXCEEDING, None), np.int64)
    """How many values lie above each level."""

    @property
    def infinite(self) -> np.ndarray:
        return self.plus_infinite + self.minus_infinite

    @property
    def succeeded(self) -> np.ndarray:
        return self.finite + self.infinite

    @property
    def constant(self) -> np.ndarray:
        lowest, highest = self.lowest, self.highest
        return highest - lowest <= _ROUNDING * np.maximum(abs(lowest), abs(highest))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean[:, None]) / np.where(self.spread == 0, 1, self.spread)[:, None]

    def merged(self, other: "Moments") -> "Moments":
        table = np.empty(self.table.shape)
        compiled.merge_moments(self.table, other.table, table)
        return Moments(table)


def moments_of(values: np.ndarray) -> Moments:
    """The moments of (columns, rows) values."""
    return counted_moments(np.require(values, float, ["C", "W"]))[0]


def counted_moments(
    values: np.ndarray, levels: np.ndarray = _NO_LEVELS, first_row: int = 0
) -> tuple[Moments, bool]:
    """The moments, and whether every value is finite."""
    table = np.zeros((len(values), compiled.EXCEEDING + len(levels)))
    unusable = compiled.find_moments(values, levels, first_row, table, np.empty((2, LANES)))
    return Moments(table), not unusable
