"""The least point of a range at which a function is not above zero."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from kernels.expr import Expr, equal, is_finite, larger, smaller, where
from kernels.status import Status
from kernels.steady.conditions import ValueAndStatus
from kernels.writer import Writer

_SCAN, _DIP, _BISECT, _DONE = range(4)
_STEPS = 64
_FINEST_AT_LOW, _FINEST_AT_HIGH = 2.0**-20, 2.0**-12  # shares of the range
_GOLDEN = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class _Sample:
    at: Expr
    value: Expr


def least_crossing(
    writer: Writer, function: Callable[[Expr, Expr], ValueAndStatus], low: Expr, high: Expr
) -> ValueAndStatus:
    """The result is infinite if there is none. `function` gets a point and the lanes that need it.

    A scan stops at the first point that is not above zero, and bisection then finds the edge. Each local
    minimum on the way is narrowed by golden sections, in case it dips to zero between two points.
    The phases share one loop, so that the function is written once.
    """
    search = _CrossingSearch(writer, *writer.let_all([low, high]))
    with writer.forever():
        active = writer.let(search.phase < _DONE)
        writer.break_unless_any(active)
        search.advance(function(writer.let(search.x), active))
    return ValueAndStatus(*writer.let_all([search.result, search.status]))


class _CrossingSearch:
    def __init__(self, writer: Writer, low: Expr, high: Expr) -> None:
        self.writer, self.low, self.high, self.span = writer, low, high, writer.let(high - low)
        valid = (self.span >= 0) & is_finite(self.span)
        self.phase = writer.variable(where(valid, _SCAN, _DONE))
        self.status = writer.variable(where(valid, 0, Status.SEARCH_FAILED))
        self.x, self.end, self.result = (writer.variable(value) for value in (low, high, math.inf))
        self.left, self.right = writer.variable(low), writer.variable(low)
        self.older, self.last, self.best = (
            _Sample(writer.variable(low), writer.variable(-math.inf)) for _ in range(3)
        )

    def advance(self, outcome: ValueAndStatus) -> None:
        writer, x = self.writer, self.writer.let(self.x)
        value, status = writer.let_all([outcome.value, outcome.status])
        failed = (status > 0) | ~equal(value, value)
        # A rate of zero at an end of the range often leaves R0 undefined there and nowhere else.
        at_low = failed & equal(x, self.low) & (self.span > 0)
        at_high = failed & equal(x, self.high) & (self.span > 0) & equal(self.end, self.high)
        at_high &= self.high - 1e-12 * self.span < self.high
        phase = writer.let(where((failed & ~at_low) | equal(self.phase, _DONE), _DONE, self.phase))
        stopped = writer.let(failed & ~at_low & (self.phase < _DONE))
        inside = self.high - 1e-12 * self.span
        writer.update(
            stopped & ~at_high, {self.status: where(status > 0, status, Status.NOT_FINITE), self.phase: _DONE}
        )
        writer.update(stopped & at_high, {self.x: inside, self.end: inside})

        point = _Sample(x, writer.let(where(failed, math.inf, value)))
        self._scan(equal(phase, _SCAN), point)
        self._narrow(equal(phase, _DIP), point)
        self._bisect((phase < _DONE) & ((point.value <= 0) | equal(phase, _BISECT)), point)

    def _scan(self, mask: Expr, point: _Sample) -> None:
        writer, older, last = self.writer, self.older, self.last
        writer.update(mask, {self.left: last.at})
        mask = writer.let(mask & (point.value > 0))
        dips = writer.let(mask & (last.value < older.value * (1 - 1e-9)) & (last.value <= point.value))
        bracket = {
            self.left: older.at,
            self.right: point.at,
            self.best.at: last.at,
            self.best.value: last.value,
        }
        writer.update(dips, bracket)
        writer.update(
            mask, {older.at: last.at, older.value: last.value, last.at: point.at, last.value: point.value}
        )
        self._move(mask, dips)

    def _narrow(self, mask: Expr, point: _Sample) -> None:
        writer, best = self.writer, self.best
        mask = writer.let(mask & (point.value > 0))
        better, beyond = point.value < best.value, point.at > best.at
        dropped, moves_left = where(better, best.at, point.at), (better & beyond) | (~better & ~beyond)
        changes = {
            self.left: where(moves_left, dropped, self.left),
            self.right: where(moves_left, self.right, dropped),
            best.at: where(better, point.at, best.at),
            best.value: smaller(point.value, best.value),
        }
        writer.update(mask, changes)
        self._move(mask, self.right - self.left > 1e-9 * larger(self._step(best.at), 1e-5 * abs(best.at)))

    def _move(self, mask: Expr, in_dip: Expr) -> None:
        best, last = self.best.at, self.last.at
        far = where(best - self.left > self.right - best, self.left, self.right)
        onward = smaller(last + larger(self._step(last), 4e-16 * abs(last)), self.end)
        phase = where(in_dip, _DIP, where(last < self.end, _SCAN, _DONE))
        self.writer.update(
            mask, {self.x: where(in_dip, best + _GOLDEN * (far - best), onward), self.phase: phase}
        )

    def _step(self, x: Expr) -> Expr:
        """Steps are shorter near the ends, where a wide range hides detail and no point lies beyond."""
        from_low = larger(0.5 * (x - self.low), _FINEST_AT_LOW * self.span)
        to_high = larger(0.5 * (self.high - x), _FINEST_AT_HIGH * self.span)
        return smaller(smaller(from_low, to_high), self.span / _STEPS)

    def _bisect(self, mask: Expr, point: _Sample) -> None:
        writer, left, right = self.writer, self.left, self.right
        mask, hit = writer.let(mask), point.value <= 0
        writer.update(mask, {left: where(hit, left, point.at), right: where(hit, point.at, right)})
        closed = right - left <= 1e-15 * larger(abs(right), _FINEST_AT_LOW * self.span)
        changes = {
            self.x: 0.5 * (left + right),
            self.phase: where(closed, _DONE, _BISECT),
            self.result: right,
        }
        writer.update(mask, changes)
