"""The stable equilibrium that a large, sparse system reaches from a given state.

Linearly implicit Euler steps keep every linear total without knowing it, up to a rounding error that
grows with the step. So unlike in `settle`, steps grow only until the rates fall quickly.
"""

import math
from collections.abc import Mapping, Sequence

from kernels.calculus import sparse_jacobian
from kernels.expr import FALSE, ZERO, Expr, bits_of, larger, smaller, sqrt, substitute, where
from kernels.loops.lu import SparseLU
from kernels.steady.dense import Space, flag, smallest_positive
from kernels.steady.graph import changed
from kernels.steady.rounding import magnitudes
from kernels.steady.stability import repels
from kernels.writer import Writer

_TOLERANCE = 0.03  # of the path, in its first pass
_BALANCED = 1e-14  # a rate beside its terms
_VANISHED = 1e-16  # a state beside its peak
_MOST_STEPS = 4000


class Relaxation:
    """`rhs` has no symbols but its own states. Only the lanes of the mask are searched."""

    def __init__(self, writer: Writer, rhs: Mapping[str, Expr], start: Sequence[Expr], mask: Expr) -> None:
        space = self._space = Space(writer, len(rhs), indexed=True)
        self._writer, self._start = writer, space.vector(start)
        self._x, self._rates, self._peak, self._live, self._shift = (space.vector() for _ in range(5))
        self._trial, self._trial_rates, self._sizes = (space.vector() for _ in range(3))
        slopes, states = sparse_jacobian(list(rhs.values()), list(rhs)), bits_of(rhs)
        self._is_linear = not any(entry.bits & states for row in slopes for entry in row.values())
        here, tried = (dict(zip(rhs, space.entries(x), strict=True)) for x in (self._x, self._trial))
        slopes = changed(slopes, lambda entries: substitute(entries, here))
        self._diagonal = [row.get(i, ZERO) for i, row in enumerate(slopes)]
        # States that are empty and stay so are cut off, whether or not they could invade.
        self._slopes = [{j: entry * self._live[j] for j, entry in row.items()} for row in slopes]
        values = substitute([*rhs.values(), *magnitudes(rhs.values())], tried)
        targets = [*space.entries(self._trial_rates), *space.entries(self._sizes)]
        self._try = writer.subroutine(lambda: writer.store(dict(zip(targets, values, strict=True))))

        arrived = self._path_independent(mask)
        self.state = writer.let_all(space.entries(self._x))
        self.is_stable = writer.let(arrived & ~repels(self._slopes))

    def _path_independent(self, mask: Expr) -> Expr:
        """A nonlinear system is followed twice, the second time more closely, and must end in one place."""
        writer, space, x = self._writer, self._space, self._x
        if self._is_linear:
            return self._follow(mask, 1)
        arrived, earlier = writer.variable(mask), space.vector()
        with writer.repeat(2) as turn:
            space.fill(earlier, lambda i: x[i])
            writer.assign({arrived: self._follow(arrived, _TOLERANCE / (1 + 2 * turn.in_lanes))})
        return writer.let(arrived & space.all(lambda i: abs(x[i] - earlier[i]) <= 1e-9 * abs(x[i])))

    def _follow(self, mask: Expr, tolerance: Expr | float) -> Expr:
        writer, space, x, trial = self._writer, self._space, self._x, self._trial
        smallest = smallest_positive(space, self._start)
        for i in space.each():
            value = writer.let(self._start[i])
            writer.assign({x[i]: value, trial[i]: value, self._peak[i]: larger(abs(value), smallest)})
        space.fill(self._live, lambda _: 1)
        self._try()
        space.fill(self._rates, lambda i: self._trial_rates[i])
        diagonal = space.vector(self._diagonal)
        fastest = space.largest(lambda i: abs(diagonal[i]))
        step, last = writer.variable(0.01 / where(fastest > 0, fastest, 1)), writer.variable(0)
        active, arrived = writer.variable(mask), writer.variable(FALSE)
        with writer.repeat(_MOST_STEPS):
            error = writer.let(self._step(step) / tolerance)
            accepted = writer.let(active & (error <= 1))
            change = space.largest(lambda i: abs(trial[i] - x[i]) / self._peak[i])
            self._accept(accepted)
            balanced = space.all(lambda i: abs(self._rates[i]) <= _BALANCED * self._sizes[i])
            growth = smaller(where(change < 0.01 * last, 1, 3), larger(0.8 / sqrt(error), 0.2))
            writer.update(accepted, {arrived: balanced, last: change})
            writer.assign({step: step * growth})
            writer.assign({active: active & ~arrived & (step > 1e-100) & (step < 1e100)})
            writer.break_unless_any(active)
        return writer.let(arrived & space.all(lambda i: abs(x[i]) < 1e150))

    def _step(self, step: Expr) -> Expr:
        """Set the trial state and its rates. Return the relative error, or NaN if the step is too long."""
        writer, space, x, trial, shift = self._writer, self._space, self._x, self._trial, self._shift
        inverse = writer.let(1 / step)
        rows = [
            {j: -entry for j, entry in row.items()} | {i: inverse - row.get(i, ZERO)}
            for i, row in enumerate(self._slopes)
        ]
        factors = SparseLU(writer, rows)
        space.fill(shift, lambda i: self._rates[i])
        factors.solve(shift)
        for i in space.each():
            new = writer.let(x[i] + shift[i])
            has_vanished = (abs(new) < _VANISHED * self._peak[i]) & (abs(new) < 0.9 * abs(x[i]))
            writer.assign({trial[i]: where(has_vanished, 0, new)})
        self._try()
        # A pivot that is not positive shows a step longer than the time in which something grows.
        is_sound = space.all(
            lambda i: (factors.inverse_pivots[i] > 0) & (abs(self._trial_rates[i]) < math.inf)
        )
        if self._is_linear:
            return where(is_sound, 0, math.nan)
        space.fill(shift, lambda i: self._trial_rates[i] - self._rates[i])
        factors.solve(shift)
        error = space.largest(lambda i: abs(shift[i]) / (abs(x[i]) + abs(trial[i]) + 1e-4 * self._peak[i]))
        return where(is_sound, error, math.nan)

    def _accept(self, mask: Expr) -> None:
        for i in self._space.each():
            value, rate = self._writer.let_all([self._trial[i], self._trial_rates[i]])
            changes = {
                self._x[i]: value,
                self._rates[i]: rate,
                self._peak[i]: larger(abs(value), self._peak[i]),
                self._live[i]: flag(abs(value) + abs(rate) > 0),
            }
            self._writer.update(mask, changes)
