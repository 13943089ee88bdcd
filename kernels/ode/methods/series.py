"""Taylor coefficients of an ODE's solution: written out for a small model, and by loops for a large one."""

from collections import defaultdict

from kernels.expr import CONDITIONS, ONE, TIME, ZERO, Expr, bits_of, symbol, where
from kernels.loops.positions import Positions
from kernels.ode.methods.base import Position
from kernels.ode.methods.recurrences import Convolution, Recurrences
from kernels.writer import Array

# Slots by which a row starts before the last one in a way of the cache, so that they share no set.
_SKEW, _WAY = 6, 128


def solution_series(at: Position, order: int) -> list[list[Expr]]:
    """Return each state's Taylor coefficients, from degree 0 to `order`."""
    series = _Series(at)
    degrees = series.looped(order) if at.dynamics.is_large else series.written_out(order)
    return [list(coefficients) for coefficients in zip(at.y, *degrees, strict=True)]


class _Series:
    def __init__(self, at: Position) -> None:
        self.writer, self.names = at.writer, list(at.dynamics.rates)
        self.rates, self.states = list(at.dynamics.rates.values()), list(map(symbol, self.names))
        self.recurrences = Recurrences(self.rates, bits_of(["t", *self.names]))
        first = self.recurrences.first({**at.constants, **self.leaves(at.t, list(at.y))})
        self.slopes = [first[rate] for rate in self.rates]
        self.factors = {factor: first[factor] for factor in self.recurrences.factors}
        self.computed = [factor for factor, value in self.factors.items() if value.args]
        # Only what later degrees need is kept, so the rest can fuse into the sums that use it.
        convolved = (node for each in self.recurrences.convolutions for node in (each.a, each.b))
        self.kept = [node for node in dict.fromkeys(convolved) if node.args or node is TIME]

    def leaves(self, t: Expr, y: list[Expr]) -> dict[str, Expr]:
        return dict(zip(self.names, y, strict=True), t=t)

    def written_out(self, order: int) -> list[list[Expr]]:
        named = self.writer.let_all([*self.slopes, *(self.factors[factor] for factor in self.computed)])
        count = len(self.states)
        degrees = [named[:count]]
        factors = self.factors | dict(zip(self.computed, named[count:], strict=True))
        lower: dict[Expr, list[Expr]] = defaultdict(list)
        for k in range(1, order):
            convolved = {c: c.of(lower[c.a], lower[c.b]) for c in self.recurrences.convolutions}
            of = self.recurrences.later(self.leaves(ONE if k == 1 else ZERO, degrees[-1]), factors, convolved)
            following = [of[rate] * (1 / (k + 1)) for rate in self.rates]
            named = self.writer.let_all([*(of[node] for node in self.kept), *following])
            for node, value in zip([*self.states, *self.kept], [*degrees[-1], *named], strict=False):
                lower[node].append(value)
            degrees.append(named[len(self.kept) :])
        return degrees

    def looped(self, order: int) -> list[list[Expr]]:
        """Write the degrees as a loop. Each has a row of the work array, computed from the rows before."""
        writer, count = self.writer, len(self.states)
        columns = {node: j for j, node in enumerate([*self.states, *self.kept])}
        stride = len(columns) + (-_SKEW - len(columns)) % _WAY
        start = writer.array(order * stride).start
        rows = [Array(start + k * stride) for k in range(order)]
        factors = self.first_row(rows[0])
        kinds = self.kinds_of_convolution(columns)
        convolved = {each: array[i] for alike, array in kinds for i, each in enumerate(alike)}
        current, time, scale = writer.counter(0), writer.variable(0), writer.variable(0)

        def write_degree() -> None:
            row = Array(current)
            leaves = self.leaves(time, [row[j] for j in range(count)])
            of = self.recurrences.later(leaves, factors, convolved)
            following = {row[stride + j]: of[rate] * scale for j, rate in enumerate(self.rates)}
            writer.store({row[columns[node]]: of[node] for node in self.kept} | following)

        next_degree = writer.subroutine(write_degree)
        for k in range(1, order):
            for alike, array in kinds:
                with writer.repeat(len(alike)) as turn:
                    positions, lower = Positions(writer, turn), rows[: k - 1]
                    a = positions.of([columns[each.a] for each in alike])
                    b = positions.of([columns[each.b] for each in alike])
                    writer.spell_out({array[turn]: alike[0].of([r[a] for r in lower], [r[b] for r in lower])})
            writer.set_counter(current, rows[k - 1].start)
            writer.assign({time: float(k == 1), scale: 1 / (k + 1)})
            next_degree()
        return [writer.settled(row, count) for row in rows]

    def first_row(self, row: Array) -> dict[Expr, Expr]:
        """Store the rates and the factors, and give where the factors are."""
        array, factors = self.writer.array(len(self.computed) | 1), dict(self.factors)
        changes = {row[j]: slope for j, slope in enumerate(self.slopes)}
        for j, factor in enumerate(self.computed):
            is_mask = _is_condition(factor)
            changes[array[j]] = where(factors[factor], 1, 0) if is_mask else factors[factor]
            factors[factor] = array[j] > 0 if is_mask else array[j]
        self.writer.store(changes)
        return factors

    def kinds_of_convolution(self, columns: dict[Expr, int]) -> list[tuple[list[Convolution], Array]]:
        kinds: dict[tuple[bool, bool], list[Convolution]] = defaultdict(list)
        for each in sorted(self.recurrences.convolutions, key=lambda each: columns[each.a]):
            kinds[each.is_chain, each.a is each.b].append(each)
        return [(alike, self.writer.array(len(alike) | 1)) for alike in kinds.values()]


def _is_condition(node: Expr) -> bool:
    while node.op == "where":
        node = node.args[1]
    return node.op in (*CONDITIONS, "truth")
