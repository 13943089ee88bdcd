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
from kernels.expr import FALSE, TRUE, Expr, all_of, larger, sqrt, substitute, symbol, where
from kernels.linear import factorise
from kernels.steady.dense import LaneMatrix, Position, Space, smallest_positive, typical_rate
from kernels.steady.graph import Rows, substitute_rows
from kernels.steady.rounding import is_nonzero, magnitudes, pivot_value
from kernels.steady.size import is_written_out
from kernels.steady.totals import LaneTotals
from kernels.writer import Array, Index, Writer


class PinnedField:
    def __init__(self, writer: Writer, rhs: Mapping[str, Expr], anchor: Sequence[Expr]) -> None:
        """`rhs` has no symbols but its own states."""
        self.writer, self.space = writer, Space(writer, len(rhs))
        self.names, self.rates = list(rhs), list(rhs.values())
        self.jacobian = jacobian(self.rates, self.names)
        indexed = Space(writer, len(rhs), indexed=True)
        self.anchor = indexed.vector(anchor)
        self.smallest = smallest_positive(self.space, self.anchor)
        self.pull = indexed.matrix()  # P, before its rows are weighted

        self._totals, self._is_total = indexed.matrix(), indexed.vector()  # each total is in some row
        self.has_totals = writer.variable(FALSE)
        slopes = substitute_rows(self.jacobian, self.point(self.anchor))
        self.pace = self._pin_totals(writer.let(_may_be_singular(slopes)))

    def point(self, x: Array) -> dict[str, Expr]:
        return dict(zip(self.names, self.space.entries(x), strict=True))

    def at(self, x: Array, exprs: Sequence[Expr]) -> list[Expr]:
        return self.writer.let_all(substitute(exprs, self.point(x)))

    def load(self, x: Array, exprs: Sequence[Expr], target: Array) -> None:
        self.writer.assign(dict(zip(self.space.entries(target), self.at(x, exprs), strict=True)))

    def pull_on(self, x: Array, excess: Callable[[Position], Expr]) -> Array:
        """Multiply by P a total at a time, so that rounding cannot push in any other direction."""
        writer, space, pull = self.writer, self.space, self.space.vector()
        space.fill(pull, lambda _: 0)
        with writer.repeat(space.size) as k, writer.when_any(exists := self._is_total[k] > 0):
            total = self._totals.row(k)
            drift = space.sum(lambda j: total[j] * excess(j))
            space.fill(pull, lambda i: pull[i] + _weight(x[i]) * total[i] * drift, exists)
        return pull

    def subtract_pull(self, x: Array, rates: Array) -> None:
        with self.writer.when_any(self.has_totals):
            pull = self.pull_on(x, lambda j: x[j] - self.anchor[j])
            self.space.fill(rates, lambda i: rates[i] - pull[i], self.has_totals)

    def load_jacobian(self, x: Array, target: LaneMatrix) -> None:
        writer, space, mask = self.writer, self.space, self.has_totals
        space.store(target, substitute_rows(self.jacobian, self.point(x)))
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

    def _pin_totals(self, suspect: Expr) -> Expr:
        """Find the totals of the suspect lanes. Return a typical rate, with which the pull acts."""
        writer, space = self.writer, self.space
        sizes = (where(abs(x) > 0, abs(x), self.smallest) for x in space.entries(self.anchor))
        probe = writer.let_all(x * (0.6 + 0.3 * math.sin(i * i + 1.0)) for i, x in enumerate(sizes))
        at = dict(zip(self.names, probe, strict=True))
        rows = [
            [*(slope * symbol(name) for slope, name in zip(slopes, self.names, strict=True)), rate]
            for slopes, rate in zip(self.jacobian, self.rates, strict=True)
        ]
        decay = space.vector(substitute([row[i] for i, row in enumerate(self.jacobian)], at))
        pace = typical_rate(space, lambda i: abs(decay[i]))
        space.store(self.pull, [])
        space.fill(self._is_total, lambda _: 0)
        with writer.when_any(suspect):
            totals = LaneTotals(
                writer, substitute_rows(rows, at), substitute_rows(list(map(magnitudes, rows)), at)
            )
            with totals.each() as (k, weights, conserved):
                self._add_pull(k, weights, pace, writer.let(conserved & suspect))
        return pace

    def _add_pull(self, k: Index, weights: Array, pace: Expr, mask: Expr) -> None:
        """P is the sum of diag(|x|) c c^T over the totals c, each scaled to decay at this pace."""
        writer, space, total = self.writer, self.space, self._totals.row(k)
        scale = writer.let(
            sqrt(pace / space.sum(lambda j: _weight(self.anchor[j]) * weights[j] * weights[j]))
        )
        space.fill(total, lambda j: scale * weights[j])
        writer.update(mask, {self._is_total[k]: 1, self.has_totals: TRUE})
        with writer.repeat(space.size) as i:
            space.fill(self.pull.row(i), lambda j: self.pull[i, j] + total[i] * total[j], mask)


def _may_be_singular(matrix: Rows) -> Expr:
    """This quick test spares most runs the search for totals."""
    if not is_written_out(matrix):
        return TRUE
    return ~all_of(is_nonzero(pivot_value(pivot)) for pivot in factorise(matrix))


def _weight(state: Expr) -> Expr:
    """It is not quite zero for an empty state, so that a total of nothing is pinned too."""
    return larger(abs(state), 1e-150)
