# ruff: noqa: B023  (a Space calls each lambda at once)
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
from kernels.expr import FALSE, TRUE, Expr, all_of, larger, smaller, sqrt, substitute, symbol, where
from kernels.linear import factorise
from kernels.steady.dense import LARGEST_WRITTEN_OUT, Matrix, Position, Space
from kernels.steady.graph import Rows, submatrix, substitute_rows
from kernels.steady.rounding import is_nonzero, magnitudes, pivot_value
from kernels.steady.shelf import Shelf
from kernels.steady.totals import Totals
from kernels.writer import Array, Writer


class Field:
    def __init__(self, writer: Writer, rhs: Mapping[str, Expr], anchor: Sequence[Expr]) -> None:
        """`rhs` has no symbols but its own states."""
        self.writer, self.space = writer, Space(writer, len(rhs))
        self.names, self.rates = list(rhs), list(rhs.values())
        self.jacobian = jacobian(self.rates, self.names)
        indexed = Space(writer, len(rhs), indexed=True)
        self.anchor = indexed.vector(anchor)
        self.smallest = smallest_positive(self.space, self.anchor)
        self.pull = indexed.matrix()  # P, before its rows are weighted

        self._totals = Shelf(self.space, len(rhs))
        slopes = substitute_rows(self.jacobian, self.point(self.anchor))
        self._suspect = writer.let(_may_be_singular(slopes))
        self.pace = self._pin_totals()
        self.has_totals = writer.let(self._totals.count > 0)

    def point(self, x: Array) -> dict[str, Expr]:
        return dict(zip(self.names, self.space.entries(x), strict=True))

    def at(self, x: Array, exprs: Sequence[Expr]) -> list[Expr]:
        return self.writer.let_all(substitute(exprs, self.point(x)))

    def load(self, x: Array, exprs: Sequence[Expr], target: Array) -> None:
        self.writer.assign(dict(zip(self.space.entries(target), self.at(x, exprs), strict=True)))

    def pull_on(self, x: Array, excess: Callable[[Position], Expr]) -> Array:
        """P times a vector, a total at a time, so that rounding cannot push in any other direction."""
        space, pull = self.space, self.space.vector()
        space.fill(pull, lambda _: 0)
        with self._totals.each() as total:
            drift = self.writer.let(space.sum(lambda j: total.vector[j] * excess(j)))
            space.fill(pull, lambda i: pull[i] + _weight(x[i]) * total.vector[i] * drift, total.exists)
        return pull

    def subtract_pull(self, x: Array, rates: Array) -> None:
        with self.writer.when_any(self.has_totals):
            pull = self.pull_on(x, lambda j: x[j] - self.anchor[j])
            self.space.fill(rates, lambda i: rates[i] - pull[i], self.has_totals)

    def load_jacobian(self, x: Array, target: Matrix, rows: Rows | None = None) -> None:
        writer, space, mask = self.writer, self.space, self.has_totals
        space.store(target, substitute_rows(rows or self.jacobian, self.point(x)))
        with writer.when_any(mask):
            pull = self.pull_on(x, lambda j: x[j] - self.anchor[j])
            for i in space.each():
                weight = writer.let(_weight(x[i]))
                space.fill(target.row(i), lambda j: target[i, j] - weight * self.pull[i, j], mask)
                writer.update(mask & (abs(x[i]) > 0), {target[i, i]: target[i, i] - pull[i] / x[i]})

    def is_equilibrium(self, x: Array, tolerance: float) -> Expr:
        values = self.at(x, [*self.rates, *magnitudes(self.rates)])
        pairs = zip(values, values[self.space.size :], strict=False)
        return self.writer.let(reduce(Expr.__and__, [abs(rate) <= tolerance * size for rate, size in pairs]))

    def is_singular_at_anchor(self, size: int) -> Expr:
        """Whether the first `size` states could drift from the anchor although the totals are pinned."""
        sizes, at = self._sizes(), self.point(self.anchor)
        slopes = substitute_rows(submatrix(self.jacobian, range(size), range(size)), at)
        rows = [
            [(slope - _weight(self.anchor[i]) * self.pull[i, j]) * sizes[j] for j, slope in enumerate(row)]
            for i, row in enumerate(slopes)
        ]
        singular = self.writer.variable(FALSE)
        if size:
            with self.writer.when_any(self._suspect):
                totals = Totals(self.writer, rows, list(map(magnitudes, rows)))
                with totals.each() as (_, dependent):
                    self.writer.update(self._suspect, {singular: singular | dependent})
        return self.writer.let(singular)

    def _pin_totals(self) -> Expr:
        """Gives a typical rate, with which the pull acts."""
        writer, space = self.writer, self.space
        probe = writer.let_all(x * (0.6 + 0.3 * math.sin(i * i + 1.0)) for i, x in enumerate(self._sizes()))
        at = dict(zip(self.names, probe, strict=True))
        rows = [
            [*(slope * symbol(name) for slope, name in zip(slopes, self.names, strict=True)), rate]
            for slopes, rate in zip(self.jacobian, self.rates, strict=True)
        ]
        decay = space.vector(substitute([row[i] for i, row in enumerate(self.jacobian)], at))
        pace = typical_rate(space, lambda i: abs(decay[i]))
        for i in space.each():
            space.fill(self.pull.row(i), lambda _: 0)
        with writer.when_any(self._suspect):
            totals = Totals(
                writer, substitute_rows(rows, at), substitute_rows(list(map(magnitudes, rows)), at)
            )
            with totals.each() as (weights, conserved):
                self._add_pull(weights, pace, conserved & self._suspect)
        return pace

    def _add_pull(self, weights: Array, pace: Expr, mask: Expr) -> None:
        """P is the sum of diag(|x|) c c^T over the totals c, each scaled to decay at this pace."""
        space, total = self.space, self.writer.array(self.space.size)
        scale = self.writer.let(
            sqrt(pace / space.sum(lambda j: _weight(self.anchor[j]) * weights[j] * weights[j]))
        )
        space.fill(total, lambda j: scale * weights[j])
        self._totals.append(total, mask)
        with self.writer.repeat(space.size) as i:
            space.fill(self.pull.row(i), lambda j: self.pull[i, j] + total[i] * total[j], mask)

    def _sizes(self) -> list[Expr]:
        return [where(abs(x) > 0, abs(x), self.smallest) for x in self.space.entries(self.anchor)]


def _may_be_singular(matrix: Rows) -> Expr:
    """A quick test that spares most runs the search for totals."""
    if len(matrix) > LARGEST_WRITTEN_OUT:
        return TRUE
    return ~all_of(is_nonzero(pivot_value(pivot)) for pivot in factorise(matrix))


def _weight(state: Expr) -> Expr:
    """Not quite zero for an empty state, so that a total of nothing is pinned too."""
    return larger(abs(state), 1e-150)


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
