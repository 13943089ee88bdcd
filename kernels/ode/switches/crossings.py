"""Ends a step at the first switch within it.

The search moves through the step in windows. It passes a window only when bounds show that every
argument either stays within its limits there, or is monotone. So no excursion is too short to be found.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from kernels.expr import Expr, all_of, any_of, equal, pairwise, smaller, substitute, where
from kernels.ode.intervals import Along, Ball
from kernels.ode.methods.base import Position, Step
from kernels.ode.polynomials import ELAPSED
from kernels.ode.roots import find_root
from kernels.ode.switches.watching import WatchedSwitch

_ROUNDING = 2e-15  # an argument is past a limit once it exceeds it by this share of the size of its terms
_MOST_WINDOWS = 400  # after these the step ends where the search has got to
# An argument that stays at its limit can be bounded only to a tolerance. It loosens to rtol in a long search.
_GRAZE, _STRICT_WINDOWS = 1e-13, 150


def cut_at_first_switch(at: Position, step: Step, lanes: Expr) -> tuple[Step, Expr]:
    """Return the step, shortened in the lanes where it meets a switch, and the mask of those lanes."""
    writer = at.writer
    writer.comment("look for a switch")
    search = _SwitchSearch(at, step)
    begin, end, found = search.first_window(lanes)
    size, y = writer.variable(step.size), writer.array(len(step.y))
    writer.store({y[i]: value for i, value in enumerate(step.y)})
    with writer.when_any(found):
        writer.comment("find the switch")
        root = find_root(writer, search.margin(end), begin, end, found, search.resolution)
        writer.update(found, {size: smaller(root + search.resolution(root), step.size)})
        values = substitute(step.dense, {ELAPSED.value: size})
        writer.update(found, {y[i]: value for i, value in enumerate(values)})
    return replace(step, size=writer.let(size), y=[y[i] for i in range(len(step.y))]), found


class _SwitchSearch:
    def __init__(self, at: Position, step: Step) -> None:
        watches: Sequence[WatchedSwitch] = at.dynamics.watches
        self.writer, self.rtol, self.size, self.count = at.writer, at.settings.rtol, step.size, len(watches)
        self.along = Along([*(w.argument for w in watches), *(w.curved_size for w in watches)], at, step)
        self.lows = substitute([watch.low for watch in watches], at.constants)
        self.highs = substitute([watch.high for watch in watches], at.constants)
        sizes = at.bound([watch.flat_size for watch in watches], at.t, at.y)
        self.flat_sizes = at.writer.let_all(where(size < math.inf, size, 0) for size in sizes)
        self.finest = at.writer.let(4e-16 * abs(at.t) + 1e-30 * step.size)

    def resolution(self, elapsed: Expr) -> Expr:
        return self.finest + 1e-15 * elapsed

    def first_window(self, lanes: Expr) -> list[Expr]:
        """Find the first window at whose end an argument is past a limit.

        Return its ends, and if there is one.
        """
        writer = self.writer
        begin, end, searching = writer.variable(0), writer.variable(self.size), writer.variable(lanes)
        found = writer.variable(lanes & (self.size < 0))
        with writer.repeat(_MOST_WINDOWS) as turn:
            graze = where(turn.in_lanes < _STRICT_WINDOWS, _GRAZE, self.rtol)
            balls, values = self.along.ranges(begin, end, slopes=self.count), self.along.values(end)
            width = end - begin
            known = all_of(self._is_known(i, balls, values[i], width, graze) for i in range(self.count))
            past = any_of(margin < 0 for margin in self._margins(values))
            known, past = writer.let_all([known | (width <= 4 * self.resolution(end)), past])
            passes, narrows = searching & known & ~past, searching & ~known
            writer.assign(
                {
                    found: found | (searching & known & past),
                    searching: narrows | (passes & (end < self.size)),
                    begin: where(passes, end, begin),
                    end: where(
                        passes, smaller(end + 2 * width, self.size), where(narrows, begin + 0.5 * width, end)
                    ),
                }
            )
            writer.break_unless_any(searching)
        return writer.let_all([begin, where(searching, begin, end), found | searching])

    def margin(self, end: Expr) -> Callable[[Expr], Expr]:
        """Return the least margin of the arguments that are past a limit at the end of the window."""
        past = self.writer.let_all(margin < 0 for margin in self._margins(self.along.values(end)))

        def least(elapsed: Expr) -> Expr:
            margins = zip(past, self._margins(self.along.values(elapsed)), strict=True)
            return pairwise(smaller, [where(counts, margin, 1e300) for counts, margin in margins])

        return least

    def _margins(self, values: list[Expr]) -> list[Expr]:
        """Return how far each argument is within its limits.

        Becoming NaN, or ceasing to be, counts as leaving.
        """
        margins = []
        for i, (low, high) in enumerate(zip(self.lows, self.highs, strict=True)):
            x, curved = values[i], values[self.count + i]
            rounding = _ROUNDING * (self.flat_sizes[i] + where(curved < math.inf, curved, 0))
            room = smaller(where(low > -math.inf, x - low, 1e300), where(high < math.inf, high - x, 1e300))
            defined = equal(low, low)
            margins.append(where(equal(x, x), where(defined, room + rounding, -1), where(defined, -1, 1)))
        return margins

    def _is_known(self, i: int, balls: list[Ball], last: Expr, width: Expr, graze: Expr) -> Expr:
        """Tell whether the argument's value at the end of the window tells if it passes a limit within."""
        value, size, slope = balls[i], balls[self.count + i], balls[2 * self.count + i]
        slack = graze * (self.flat_sizes[i] + size.least)
        low, high = self.lows[i] - slack, self.highs[i] + slack
        by_value = (value.low >= low) & (value.high <= high)
        by_slope = (last - slope.high * width >= low) & (last - slope.low * width <= high)
        is_monotone = (abs(slope.middle) >= slope.radius) & (slope.radius < math.inf)
        return is_monotone | by_value | by_slope | ~(abs(last) < math.inf) & ~(self.lows[i] <= self.highs[i])
