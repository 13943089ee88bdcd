"""Counts, extremes, mean and spread of each column, in a form that can be merged."""

from dataclasses import dataclass

import numpy as np

# A range this small beside the values themselves is rounding error, as in a conserved total.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Moments:
    """One entry for each column. All but the counts describe its finite values."""

    finite: np.ndarray
    failed: np.ndarray
    plus_infinite: np.ndarray
    minus_infinite: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    """Root mean square deviation. Its square could underflow: infection can fall to 1e-200."""

    @property
    def infinite(self) -> np.ndarray:
        return self.plus_infinite + self.minus_infinite

    @property
    def succeeded(self) -> np.ndarray:
        return self.finite + self.infinite

    @property
    def constant(self) -> np.ndarray:
        return self.highest - self.lowest <= _ROUNDING * np.maximum(abs(self.lowest), abs(self.highest))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        result = values - self.mean[:, None]
        result /= nonzero(self.spread)[:, None]
        return result

    def merged(self, other: "Moments") -> "Moments":
        finite = self.finite + other.finite
        share, other_share = self.finite / nonzero(finite), other.finite / nonzero(finite)
        gap = other.mean - self.mean
        within = np.hypot(np.sqrt(share) * self.spread, np.sqrt(other_share) * other.spread)
        return Moments(
            finite=finite,
            failed=self.failed + other.failed,
            plus_infinite=self.plus_infinite + other.plus_infinite,
            minus_infinite=self.minus_infinite + other.minus_infinite,
            lowest=np.minimum(self.lowest, other.lowest),
            highest=np.maximum(self.highest, other.highest),
            mean=self.mean + other_share * gap,
            spread=np.hypot(within, np.sqrt(share * other_share) * gap),
        )


def moments_of(values: np.ndarray) -> Moments:
    """The moments of (columns, rows) values. A column's bits do not depend on the other columns."""
    lowest, highest = values.min(axis=1), values.max(axis=1)
    failed = plus = minus = np.zeros(len(values), dtype=np.int64)
    unusable = None
    if not (np.isfinite(lowest).all() and np.isfinite(highest).all()):
        unusable = ~np.isfinite(values)
        failed, plus, minus = (test(values).sum(axis=1) for test in (np.isnan, np.isposinf, np.isneginf))
        lowest = np.where(unusable, np.inf, values).min(axis=1)
        highest = np.where(unusable, -np.inf, values).max(axis=1)
    finite = values.shape[1] - failed - plus - minus
    origin = np.where(finite > 0, lowest, 0.0)
    scale = np.where(highest > lowest, highest - lowest, 1.0)

    def average(terms: np.ndarray) -> np.ndarray:
        if unusable is not None:
            terms[unusable] = 0
        return terms.sum(axis=1) / nonzero(finite)

    unit = values - origin[:, None]
    unit /= scale[:, None]
    middle = average(unit)
    unit -= middle[:, None]
    spread = scale * np.sqrt(average(np.square(unit, out=unit)))
    return Moments(finite, failed, plus, minus, lowest, highest, origin + scale * middle, spread)


def nonzero(divisor: np.ndarray) -> np.ndarray:
    """A divisor with 1 in place of 0, for dividends that are then 0 too."""
    return np.where(divisor == 0, 1, divisor)
