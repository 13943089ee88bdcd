# ruff: noqa: B023  (a Space calls each lambda at once)
"""The numbers that come from a large F and V. K = F V^-1 is only formed where its products do not suffice."""

import math
from collections.abc import Sequence

from kernels.expr import (
    CONDITIONS,
    FALSE,
    TRUE,
    ZERO,
    Expr,
    any_of,
    equal,
    larger,
    replace,
    smaller,
    substitute,
    walk,
    where,
)
from kernels.loops.lu import SparseLU
from kernels.status import Status
from kernels.steady.conditions import Condition, Fault, sign_conditions, status_of
from kernels.steady.dense import LaneMatrix, Space, flag
from kernels.steady.generation.krylov import KrylovRadius
from kernels.steady.graph import changed, sparse_transposed
from kernels.steady.linearisation import Change, Linearisation, amount, weight
from kernels.steady.perron import leading_eigenvalue, perron_root, perron_vector
from kernels.steady.rounding import NEGLIGIBLE, magnitudes
from kernels.writer import Array, Writer

_TRUTHS = (*CONDITIONS, "truth")


def plain_conditions(linear: Linearisation) -> list[Condition]:
    """Return the conditions that need neither F nor the factors of V, so that a breach can be named."""
    names = linear.names
    nodes = [*linear.steps, *walk(linear.factors)]
    has_minus = any(node.op in ("sub", "neg") or (node.op == "number" and node.value < 0) for node in nodes)
    sums = substitute(linear.new.values(), dict.fromkeys(linear.amounts, 1)) if has_minus else []
    return [
        *(
            Condition(Fault.NEGATIVE_NEW, x < 0, names[i], "infection")
            for i, x in zip(linear.new, sums, strict=False)
        ),
        *sign_conditions(names, [], linear.transitions),
        *(
            Condition(Fault.NO_EXIT, row.get(i, ZERO) <= 0, names[i])
            for i, row in enumerate(linear.transitions)
        ),
    ]


class LoopedSpectrum:
    """Gives the numbers of `WrittenSpectrum`. The radius is written at once, for the runs of the mask."""

    def __init__(
        self,
        writer: Writer,
        linear: Linearisation,
        bind: Change,
        checks_new: bool,
        mask: Expr,
        guess: Array | None,
    ) -> None:
        """`guess` is a positive vector over the entry states, which becomes the eigenvector."""
        self._writer, self._linear = writer, linear
        self._states, self._types = (
            Space(writer, len(part), indexed=True) for part in (linear.names, linear.new)
        )
        self._entries, self._time = writer.indices(linear.entries), self._states.vector()
        rates = [factor for factor in linear.factors if factor.op != "number"]
        numbers = iter(self._held(bind([flag(x) if x.op in _TRUTHS else x for x in rates])))
        self._rates = {x: next(numbers) > 0 if x.op in _TRUTHS else next(numbers) for x in rates}
        self._transitions = changed(linear.transitions, lambda entries: self._held(bind(entries)))
        self._cases = self._types.vector()
        self._infect = writer.subroutine(self._write_cases)  # sets the cases to F times the time
        self._factors = SparseLU(writer, self._transitions)
        self.status = writer.variable(self._status_of_transitions(bind))

        self._mask = writer.let(mask & equal(self.status, 0))
        self._right = KrylovRadius(self._types, self._product, self._mask, guess)
        radius, is_open = writer.variable(self._right.value), self._right.is_open
        doubtful = writer.let(self._mask & self._may_be_negative() if checks_new else FALSE)
        with writer.when_any(is_open | doubtful):
            new_cases = self._new_cases()
            writer.update(
                doubtful & self._has_negative(new_cases), {self.status: Status.INVALID_NEXT_GENERATION}
            )
            hard = writer.let(is_open & equal(self.status, 0))
            with writer.when_any(hard):
                root = perron_root(self._types, self._generations(new_cases), self._types.vector(), hard)
                writer.update(hard, {radius: root})
        self.radius = writer.let(radius)

    def type_number(self, own: Sequence[int], rest: Sequence[int]) -> Expr:
        """Eliminate the other types from K - I, where I covers only those."""
        writer, whole = self._writer, self._generations(self._new_cases())
        space, order, count = (
            Space(writer, len(own) + len(rest), indexed=True),
            writer.indices([*rest, *own]),
            len(rest),
        )
        matrix, places = space.matrix(), range(count, space.size)
        for i in space.each():
            space.fill(matrix.row(i), lambda j: whole[order[i], order[j]])
        away, back, sustained = writer.variable(0), writer.variable(0), writer.variable(FALSE)
        with writer.repeat(count) as k, writer.repeat(space.size, count) as j:
            writer.assign({away: away + matrix[k, j], back: back + matrix[j, k]})
        with writer.repeat(count) as k:
            pivot = writer.let(1 - matrix[k, k])
            writer.assign({sustained: sustained | (pivot <= 1e-14)})
            for i in space.each(k + 1):
                multiplier = writer.let(matrix[i, k] / pivot)
                with writer.repeat(space.size, k + 1) as j:
                    writer.assign({matrix[i, j]: matrix[i, j] + multiplier * matrix[k, j]})
        unlinked = writer.let(equal(away, 0) | equal(back, 0))
        returns = [
            [where(unlinked, whole[a, b], matrix[i, j]) for j, b in zip(places, own, strict=True)]
            for i, a in zip(places, own, strict=True)
        ]
        return where(sustained & ~unlinked, math.inf, leading_eigenvalue(writer, returns))

    def first_order(self) -> Expr:
        writer, types, worth = self._writer, self._types, self._states.vector()
        weighted, backward = replace(self._linear.weighted(), self._rates), self._backward_factors

        def product(source: Array, image: Array) -> None:
            offspring = substitute(weighted, {weight(k).value: source[k] for k in range(types.size)})
            writer.store(dict(zip(self._states.entries(worth), offspring, strict=True)))
            backward.solve(worth)
            types.fill(image, lambda k: worth[self._entries[k]])

        found = KrylovRadius(types, product, self._mask)
        left, right, hard = found.vector, self._right.vector, writer.let(found.is_open | self._right.is_open)
        with writer.when_any(hard):
            matrix, flipped = self._generations(self._new_cases()), types.matrix()
            for i in types.each():
                types.fill(flipped.row(i), lambda j: matrix[j, i])
            for target, source in (left, flipped), (right, matrix):
                vector = perron_vector(types, source, self.radius)
                types.fill(target, lambda i: vector[i], hard)
        product(left, types.vector())
        time = self._states.vector()
        self._sojourn(right, time)
        change = self._linear.between(types.entries(left), *map(self._states.entries, (worth, time)))
        return change * writer.let(1 / types.dot(left, right))

    def _held(self, values: Sequence[Expr]) -> list[Expr]:
        """Put the values in the work array, however few they are, so that one loop can reach them all."""
        return self._writer.settled(self._writer.stored(values), len(values))

    @property
    def _backward_factors(self) -> SparseLU:
        """Each use writes its own, since some are in blocks that not every run enters."""
        return SparseLU(self._writer, sparse_transposed(self._transitions))

    def _status_of_transitions(self, bind: Change) -> Expr:
        linear, pivots = self._linear, self._factors.inverse_pivots
        diagonal = [row.get(i, ZERO) for i, row in enumerate(linear.transitions)]
        signs, *sizes = bind(
            [status_of(sign_conditions(linear.names, [], linear.transitions)), *magnitudes(diagonal)]
        )
        size = self._states.vector(sizes)
        stuck = self._states.fold(
            Expr.__or__, FALSE, lambda i: (pivots[i] <= 0) | (pivots[i] >= 1e13 / size[i])
        )
        return where(stuck, Status.INVALID_NEXT_GENERATION, signs)

    def _may_be_negative(self) -> Expr:
        """Sums of products of positive numbers are positive."""
        if any(node.op in ("sub", "neg") for node in self._linear.steps):
            return TRUE
        factors = [factor for factor in self._linear.factors if factor.op not in _TRUTHS]
        return any_of(self._rates.get(factor, factor) < 0 for factor in factors)

    def _has_negative(self, new_cases: LaneMatrix) -> Expr:
        negative = self._writer.variable(FALSE)
        for k in self._types.each():
            least, most = (
                self._states.fold(pick, 0, lambda j: new_cases[k, j]) for pick in (smaller, larger)
            )
            self._writer.assign({negative: negative | (-least > NEGLIGIBLE * most)})
        return negative

    def _sojourn(self, arrivals: Array, time: Array) -> None:
        """Set `time` to V^-1 times a vector over the entry states, which is the time spent in each state."""
        self._states.fill(time, lambda _: 0)
        for k in self._types.each():
            self._writer.assign({time[self._entries[k]]: arrivals[k]})
        self._factors.solve(time)

    def _product(self, source: Array, image: Array) -> None:
        self._sojourn(source, self._time)
        self._infect()
        self._types.fill(image, lambda k: self._cases[k])

    def _write_cases(self) -> None:
        amounts = {amount(j): self._time[j] for j in range(self._states.size)}
        cases = replace(self._linear.new.values(), self._rates | amounts)
        self._writer.store(dict(zip(self._types.entries(self._cases), cases, strict=True)))

    def _new_cases(self) -> LaneMatrix:
        """Return the entry states' rows of F."""
        writer, states = self._writer, self._states
        matrix = LaneMatrix(writer.array(self._types.size * (states.size | 1)), states.size | 1)
        states.fill(self._time, lambda _: 0)
        with writer.repeat(states.size) as j:
            writer.assign({self._time[j]: 1})
            self._infect()
            writer.assign({self._time[j]: 0})
            for k in self._types.each():
                writer.assign({matrix[k, j]: self._cases[k]})
        return matrix

    def _generations(self, new_cases: LaneMatrix) -> LaneMatrix:
        """Return K = F V^-1 for the entry states."""
        matrix, backward, row = self._types.matrix(), self._backward_factors, self._states.vector()
        with self._writer.repeat(self._types.size) as k:
            self._states.fill(row, lambda j: new_cases[k, j])
            backward.solve(row)
            self._types.fill(matrix.row(k), lambda j: larger(0, row[self._entries[j]]))
        return matrix
