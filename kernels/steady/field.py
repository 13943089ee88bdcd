"""Rates and their Jacobian in the work array, with each run's conserved totals pinned.

A conserved total makes the Jacobian singular, and whether there is one can depend on the run: a death
rate of zero, or births that equal deaths. So totals are found in the kernel. The field is then
f(x) - P (x - anchor), where P pulls each total back to its value at the anchor. That keeps the
equilibria which have those totals, and turns each total's zero eigenvalue into a negative one.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from kernels.calculus import jacobian
from kernels.expr import FALSE, Expr, larger, smaller, sqrt, substitute, where
from kernels.steady.dense import Matrix, Position, Space, flag
from kernels.steady.graph import Rows, substitute_rows
from kernels.steady.rounding import magnitudes
from kernels.writer import Array, Writer

_ROUNDING = 1e-14
_DEPENDENT = 1e-12  # what is left of a row of length 1 that the others explain


class Field:
    def __init__(self, writer: Writer, rhs: Mapping[str, Expr], anchor: Sequence[Expr]) -> None:
        """`rhs` has no symbols but its own states."""
        self.writer, self.space = writer, Space(writer, len(rhs))
        self.names, self.rates = list(rhs), list(rhs.values())
        self.jacobian = jacobian(self.rates, self.names)
        indexed = Space(writer, len(rhs), indexed=True)
        self.anchor = indexed.vector(anchor)
        self.smallest = smallest_positive(self.space, self.anchor)
        self.pull = indexed.matrix()

        # Any state that is in no special position will do to find the totals.
        generic = [0.6 + 0.3 * math.sin(i * i + 1.0) for i in range(len(rhs))]
        sizes = [where(abs(x) > 0, x, self.smallest) for x in anchor]
        probe = indexed.vector([size * factor for size, factor in zip(sizes, generic, strict=True)])
        slopes = indexed.matrix()
        self.space.store(slopes, substitute_rows(self.jacobian, self.point(probe)))
        self.pace = typical_rate(self.space, lambda i: abs(slopes[i, i]))
        self.has_totals = self._pin_totals(indexed, probe, slopes)

    def point(self, x: Array) -> dict[str, Expr]:
        return dict(zip(self.names, self.space.entries(x), strict=True))

    def at(self, x: Array, exprs: Sequence[Expr]) -> list[Expr]:
        return self.writer.let_all(substitute(exprs, self.point(x)))

    def load(self, x: Array, exprs: Sequence[Expr], target: Array) -> None:
        self.writer.assign(dict(zip(self.space.entries(target), self.at(x, exprs), strict=True)))

    def subtract_pull(self, x: Array, rates: Array) -> None:
        space = self.space
        with self.writer.when_any(self.has_totals):
            for i in space.each():
                pull = space.sum(lambda j: self.pull[i, j] * (x[j] - self.anchor[j]))
                self.writer.update(self.has_totals, {rates[i]: rates[i] - pull})

    def load_jacobian(self, x: Array, target: Matrix, rows: Rows | None = None) -> None:
        space = self.space
        space.store(target, substitute_rows(rows or self.jacobian, self.point(x)))
        with self.writer.when_any(self.has_totals):
            for i in space.each():
                space.fill(target.row(i), lambda j: target[i, j] - self.pull[i, j], self.has_totals)

    def is_equilibrium(self, x: Array, tolerance: float) -> Expr:
        values = self.at(x, [*self.rates, *magnitudes(self.rates)])
        pairs = zip(values, values[self.space.size :], strict=False)
        return self.writer.let(reduce(Expr.__and__, [abs(rate) <= tolerance * size for rate, size in pairs]))

    def _pin_totals(self, space: Space, probe: Array, slopes: Matrix) -> Expr:
        """A total is a combination of rates whose values and derivatives all cancel: Gram-Schmidt finds it."""
        writer, wide = self.writer, Space(self.writer, space.size + 1, indexed=True)
        rows, weights, scales = wide.matrix(), space.matrix(), space.vector()
        self._scaled_rows(probe, slopes, rows, scales)
        found = writer.variable(FALSE)
        for i in space.each():
            space.fill(self.pull.row(i), lambda _: 0)
            space.fill(weights.row(i), lambda _: 0)
            writer.assign({weights[i, i]: 1})
        with writer.repeat(space.size) as i:
            with writer.repeat(i) as k:
                overlap = wide.sum(lambda j: rows[i, j] * rows[k, j])
                wide.fill(rows.row(i), lambda j: rows[i, j] - overlap * rows[k, j])
                space.fill(weights.row(i), lambda j: weights[i, j] - overlap * weights[k, j])
            length = writer.let(sqrt(wide.sum(lambda j: rows[i, j] * rows[i, j])))
            heaviest = space.largest(lambda j: abs(weights[i, j]))
            dependent = writer.let(length <= _DEPENDENT * heaviest)
            with writer.when_any(dependent):
                total = space.vector()
                space.fill(
                    total, lambda j: flag(abs(weights[i, j]) > 1e-9 * heaviest) * weights[i, j] * scales[j]
                )
                self._add_pull(total, dependent)
            inverse = writer.let(where(dependent, 0, 1 / length))
            wide.fill(rows.row(i), lambda j: rows[i, j] * inverse)
            space.fill(weights.row(i), lambda j: weights[i, j] * inverse)
            writer.assign({found: found | dependent})
        return writer.let(found)

    def _scaled_rows(self, probe: Array, slopes: Matrix, rows: Matrix, scales: Array) -> None:
        """Each rate's derivatives and value, without rounding noise, with rows and columns of like size."""
        writer, space, wide = self.writer, self.space, Space(self.writer, self.space.size + 1)
        rates, sizes = writer.array(space.size), writer.array(space.size)
        self.load(probe, self.rates, rates)
        self.load(probe, magnitudes(self.rates), sizes)
        with writer.repeat(space.size) as i:
            space.fill(rows.row(i), lambda j: slopes[i, j] * probe[j])
            writer.assign({rows[i, space.size]: rates[i], scales[i]: where(sizes[i] > 0, 1 / sizes[i], 1)})
            scaled = wide.vector()
            wide.fill(scaled, lambda j: rows[i, j] * scales[i])
            wide.fill(rows.row(i), lambda j: where(abs(scaled[j]) <= _ROUNDING, 0, scaled[j]))
        with writer.repeat(wide.size) as j:
            largest = space.largest(lambda i: abs(rows[i, j]))
            inverse = writer.let(where(largest > 0, 1 / largest, 1))
            for k in space.each():
                writer.assign({rows[k, j]: rows[k, j] * inverse})

    def _add_pull(self, total: Array, mask: Expr) -> None:
        """The pull acts on states in proportion to their sizes at the anchor, so empty ones stay empty."""
        space = self.space
        occupied = space.sum(lambda j: abs(self.anchor[j] * total[j])) > 0
        shares = self.writer.array(space.size)
        space.fill(shares, lambda j: where(occupied, abs(self.anchor[j]), 1) * total[j])
        strength = self.writer.let(self.pace / space.sum(lambda j: shares[j] * total[j]))
        with self.writer.repeat(space.size) as i:
            space.fill(self.pull.row(i), lambda j: self.pull[i, j] + strength * shares[i] * total[j], mask)


def smallest_positive(space: Space, x: Array) -> Expr:
    """1 if there is none."""
    least = space.fold(smaller, math.inf, lambda i: where(x[i] > 0, x[i], math.inf))
    return space.writer.let(where(least < math.inf, least, 1))


def typical_rate(space: Space, rate: Callable[[Position], Expr]) -> Expr:
    """Midway between the fastest and the slowest that is not zero, on a logarithmic scale."""
    rates = space.vector()
    space.fill(rates, rate)
    fastest = space.largest(lambda i: rates[i])
    slowest = larger(smallest_positive(space, rates), 1e-14 * fastest)
    return space.writer.let(where(fastest > 0, sqrt(fastest * slowest), 1))
