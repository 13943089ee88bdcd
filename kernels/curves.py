"""Piecewise polynomials, such as measured series. A kernel gets their numbers as arguments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.evaluate import evaluate
from kernels.expr import ZERO, Expr, Lookup, Operand, apply, attached, gather, larger, smaller, symbol, where

Interpolation = Literal["step", "linear", "cubic"]


@dataclass(frozen=True, eq=False)
class Piece:
    """The polynomial that holds for start <= x < end. Where a curve is held, a bound is infinite."""

    start: Expr
    end: Expr
    origin: Expr
    coefficients: tuple[Expr, ...]  # of the powers of x - origin, from degree 0

    def at(self, x: Operand) -> Expr:
        value = self.coefficients[-1]
        for coefficient in reversed(self.coefficients[:-1]):
            value = value * (x - self.origin) + coefficient
        return value


class Curve:
    """A piecewise polynomial, continuous from the right. It is immutable, and equal to any with its numbers.

    Row i of `coefficients` holds from knots[i] to knots[i + 1], in powers of x - knots[i]. A curve that
    repeats has one row fewer than knots. One that is held has a last row for all later x, and the constant
    `before` for x below the first knot.
    """

    def __init__(self, knots: ArrayLike, coefficients: ArrayLike, before: float | None = None) -> None:
        self.knots, self.coefficients = np.array(knots, np.float64), np.array(coefficients, np.float64)
        self.knots.flags.writeable = self.coefficients.flags.writeable = False
        self.before, self.repeats = before, before is None
        if not (np.isfinite(self.knots).all() and (np.diff(self.knots) > 0).all()):
            raise ValueError("a curve's knots must be finite and increasing")
        if not 0 < len(self.coefficients) == len(self.knots) - self.repeats:
            raise ValueError("a curve needs one row of coefficients for each piece")
        self.degree = self.coefficients.shape[1] - 1
        bounds, origins, rows = self.knots, self.knots[:-1], self.coefficients
        if before is not None:
            bounds, origins = np.r_[-np.inf, self.knots, np.inf], np.r_[self.knots[0], self.knots]
            rows = np.vstack([np.r_[before, np.zeros(self.degree)], rows])
        self._bounds, self._origins = Lookup(bounds), Lookup(origins)
        self._columns = [Lookup(column) for column in rows.T]
        self._extent = Lookup([len(rows), self.knots[0], self.knots[-1] - self.knots[0]])
        self._key = (self._bounds, *self._columns)

    @classmethod
    def through(
        cls,
        times: ArrayLike,
        values: ArrayLike,
        interpolation: Interpolation = "linear",
        period: float | None = None,
    ) -> "Curve":
        """Return the curve through points: held outside them or, given a period, repeated.

        A period longer than the points' span adds a piece from the last point to the first one's return. The
        cubic is monotone between points, so it never overshoots.
        """
        x, y = np.array(times, np.float64), np.array(values, np.float64)
        if x.ndim != 1 or x.shape != y.shape or not x.size or not (np.diff(x) > 0).all():
            raise ValueError("a curve needs increasing times, and one value for each")
        if period is None:
            rows = _pieces(x, y, interpolation, repeats=False)
            return cls(x, np.vstack([rows, np.r_[y[-1], np.zeros(rows.shape[1] - 1)]]), before=y[0])
        if not np.isclose(period, x[-1] - x[0], rtol=1e-12, atol=0):
            x, y = np.r_[x, x[0] + period], np.r_[y, y[0]]
        if len(x) < 2 or x[-1] <= x[-2]:
            raise ValueError("a curve's period must be positive, and at least the span of its times")
        return cls(x, _pieces(x, y, interpolation, repeats=True))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"curve of {len(self.knots)} knots"

    def __call__(self, x: ArrayLike) -> Any:
        return evaluate(self.at(symbol("x")), {"x": np.asarray(x, np.float64)})[()]

    @cached_property
    def has_jumps(self) -> bool:
        """Whether it is made of steps, or repeats and does not end where it began."""
        last = np.polyval(self.coefficients[-1, ::-1], np.ptp(self.knots[-2:]))
        return not self.degree or (self.repeats and not np.isclose(last, self.coefficients[0, 0], 1e-12, 0))

    @cached_property
    def derivative(self) -> "Curve":
        """The slope within each piece; jumps do not show in it."""
        slopes = self.coefficients[:, 1:] * np.arange(1, self.degree + 1)
        slopes = slopes if self.degree else np.zeros_like(self.coefficients)
        return Curve(self.knots, slopes, None if self.repeats else 0.0)

    def slope(self, x: Expr) -> Expr:
        return lookup(self.derivative, x) if self.degree else ZERO

    def at(self, x: Expr) -> Expr:
        """Write out what `lookup` stands for, as searches and gathers."""
        piece = self.piece(self.piece_number(x))
        within = x if self.repeats else larger(smaller(x, 1e300), -1e300)  # a held curve has limits
        return where(x <= np.inf, piece.at(within), np.nan)

    def piece_number(self, x: Expr) -> Expr:
        """Find the number of the piece that holds at x, by bisection. Pieces are numbered in order."""
        if not self.repeats:
            return apply("search", attached(self._bounds), x)
        count, first, period = (gather(self._extent, i) for i in range(3))
        cycle = apply("floor", (x - first) / period)
        guess = cycle * count + apply("search", attached(self._bounds), x - cycle * period)
        piece = self.piece(guess)  # rounding can leave it one off
        return where(x < piece.start, guess - 1, where(x >= piece.end, guess + 1, guess))

    def piece(self, number: Expr) -> Piece:
        """Return each lane's own piece. One piece's end has the same bits as the next one's start."""
        if not self.repeats:
            start, end = gather(self._bounds, number), gather(self._bounds, number + 1)
            return Piece(start, end, gather(self._origins, number), self._coefficients(number))
        (row, start), (_, end) = self._repeated(number), self._repeated(number + 1)
        return Piece(start, end, start, self._coefficients(row))

    def _repeated(self, number: Expr) -> tuple[Expr, Expr]:
        count, period = gather(self._extent, 0), gather(self._extent, 2)
        cycle = apply("floor", number / count)
        row = number - cycle * count
        # The choice keeps the product from being fused with the sum in some kernels and not in others.
        return row, gather(self._bounds, row) + where(abs(cycle) > 0, cycle * period, 0)

    def _coefficients(self, row: Expr) -> tuple[Expr, ...]:
        return tuple(gather(column, row) for column in self._columns)


def lookup(curve: Curve, x: Operand) -> Expr:
    """Return the curve's value at x. The node's `args[0].value` is the curve, and `args[1]` is x."""
    return apply("lookup", attached(curve), x)


def _pieces(
    x: NDArray[np.float64], y: NDArray[np.float64], interpolation: Interpolation, repeats: bool
) -> NDArray[np.float64]:
    if interpolation == "step" or len(x) == 1:
        return y[:-1, None]
    if interpolation == "linear":
        return np.column_stack([y[:-1], np.diff(y) / np.diff(x)])
    if interpolation != "cubic":
        raise ValueError(f"unknown interpolation {interpolation!r}")
    from scipy.interpolate import PchipInterpolator  # slow to import

    if not repeats:
        return PchipInterpolator(x, y).c[::-1].T
    period = x[-1] - x[0]  # neighbours from the cycles on either side give the ends one slope
    around = PchipInterpolator(np.r_[x[-2] - period, x, x[1] + period], np.r_[y[-2], y, y[1]])
    return around.c[::-1, 1:-1].T
