"""Every equilibrium with infection that can be reached by invasions, one after another."""

import math
from collections.abc import Iterable

from kernels.equilibria.branch import Branch, choices_in
from kernels.equilibria.invasion import Invasion
from kernels.expr import FALSE, TRUE, ZERO, Expr, equal, is_finite, substitute, symbol, total, where
from kernels.status import Status
from kernels.steady.conditions import Outcome, first_failure
from kernels.steady.dense import flag
from kernels.steady.epidemic import Epidemic
from kernels.steady.field import Field
from kernels.steady.graph import entries_of
from kernels.steady.reproduction import Reproduction
from kernels.steady.rounding import accurate_near_zero
from kernels.steady.settle import settle
from kernels.steady.shelf import Item, Shelf
from kernels.steady.stability import is_stable
from kernels.writer import Array, Writer

_MOST_EQUILIBRIA = 31


def moving_states(epidemic: Epidemic) -> list[str]:
    """All but the counters: the uninfected first, and the entry states last."""
    entries = [epidemic.infected[i] for i in epidemic.entries]
    uninfected = [name for name in epidemic.start if name not in epidemic.counters]
    return [*uninfected, *(name for name in epidemic.infected if name not in entries), *entries]


def endemic_exprs(epidemic: Epidemic) -> list[Expr]:
    """All that the search evaluates, beyond the disease-free state."""
    tables = epidemic.rhs, epidemic.new_infections
    starts = [epidemic.initial[epidemic.infected[i]] for i in epidemic.entries]
    return [*(table.get(name, ZERO) for table in tables for name in moving_states(epidemic)), *starts]


class Endemic:
    """Writes the search. The list of equilibria starts with the disease-free one."""

    def __init__(self, writer: Writer, reproduction: Reproduction) -> None:
        state = self._disease_free = reproduction.state
        self._writer, self._epidemic, self._inputs = writer, state.subsystem.epidemic, state.inputs
        r0 = reproduction.r0
        mask = writer.let(equal(reproduction.status, 0) & is_finite(r0))
        self._names = moving_states(self._epidemic)
        rates = self._bound(self._epidemic.rhs[name] for name in self._names)
        anchor = writer.let_all(state.bind(map(symbol, self._names)))
        self._field = Field(writer, dict(zip(self._names, rates, strict=True)), anchor)
        self._space = self._field.space

        self._found = Shelf(self._space, _MOST_EQUILIBRIA + 1)
        self._found.append(self._field.anchor, mask)
        self._stable = writer.array(self._found.capacity)
        self._best, self._most = self._space.vector(anchor), writer.variable(0)
        # No branch leaves a disease-free state that is one of many, as in a closed SIR model.
        drifts = self._field.is_singular_at_anchor(len(self._names) - len(self._epidemic.infected))
        self._lost, self._unstarted = writer.variable(FALSE), writer.variable(drifts)
        with self._found.each() as origin:
            self._invade(origin.vector, writer.let(origin.exists & ~drifts))
        with self._found.each(start=1) as item:
            self._judge(item, self._is_stable(item.vector, item.exists))
        unsettled = self._follow_outbreak(mask & equal(self._most, 0) & ((r0 > 1 + 1e-12) | self._unstarted))

        count = self._found.count - 1
        lost = self._lost | self._found.overflowed | (unsettled & equal(count, 0))
        self.count = Outcome(count, where(mask, where(lost, Status.SEARCH_FAILED, 0), Status.NOT_FINITE))
        self._status = first_failure(self.count.status, where(unsettled, Status.NO_STABLE_EQUILIBRIUM, 0))

    def value_of(self, expr: Expr) -> Outcome:
        """At the stable equilibrium with most infection, or else at the disease-free one."""
        counters = [name for name in self._epidemic.counters if name in expr.symbols]
        at_rest = self._disease_free.bind(map(symbol, counters))
        state = {name: where(self._most > 0, math.nan, x) for name, x in zip(counters, at_rest, strict=True)}
        [value] = substitute([expr], {**self._inputs, **self._field.point(self._best), **state})
        return Outcome(value, self._status)

    def table(self) -> list[Expr]:
        """Row by row, each equilibrium's states and then 1 if it is stable. Rows past the count are junk."""
        rows = [
            [*self._space.entries(self._found.rows.row(k)), self._stable[k]]
            for k in range(self._found.capacity)
        ]
        return entries_of(rows)

    def _bound(self, exprs: Iterable[Expr]) -> list[Expr]:
        return substitute(accurate_near_zero(exprs), self._inputs)

    def _invade(self, origin: Array, mask: Expr) -> None:
        """Follow the branch of each infection that is absent from this equilibrium."""
        writer, space, epidemic = self._writer, self._space, self._epidemic
        first, signatures = space.size - len(epidemic.entries), writer.array(space.size)
        with writer.repeat(space.size, first) as seed:
            absent = writer.let(mask & equal(origin[seed], 0) & ~self._lost)
            writer.assign({signatures[seed]: 0})
            with writer.when_any(absent):
                invasion = Invasion(self._field, len(epidemic.infected), origin, seed)
                signature, is_new = invasion.signature(), writer.variable(absent)
                writer.update(absent, {signatures[seed]: signature})
                with writer.repeat(seed, first) as earlier:
                    writer.assign({is_new: is_new & ~equal(signatures[earlier], signature)})
                with writer.when_any(is_new):
                    self._follow(invasion, origin, is_new)

    def _follow(self, invasion: Invasion, origin: Array, mask: Expr) -> None:
        writer, epidemic, at_origin = self._writer, self._epidemic, self._field.point(origin)
        invaders = {name: writer.let(flag(equal(at_origin[name], 0))) for name in epidemic.new_infections}
        flows = [epidemic.transmission[name].items() for name in self._names]
        scaled = self._bound(total(invaders[entry] * flow for entry, flow in part) for part in flows)
        new = self._bound(epidemic.new_infections.get(name, ZERO) for name in self._names)
        choices = self._bound(choices_in([epidemic.rhs[name] for name in self._names], self._names))
        branch = Branch(self._field, origin, scaled, choices)
        direction = branch.space.vector()
        spreads = writer.let(mask & invasion.align(new, direction))
        ending = branch.follow(invasion.point, direction, spreads)
        # With a kink, transmission may begin only above some level of infection.
        writer.update((mask if choices else spreads) & ~ending.started, {self._unstarted: TRUE})
        writer.update(ending.lost, {self._lost: TRUE})
        with branch.crossings.each() as crossing:
            landed = branch.land(crossing.vector, crossing.exists)
            writer.update(crossing.exists & ~landed, {self._lost: TRUE})
            self._add(crossing.vector, landed)

    def _add(self, x: Array, mask: Expr) -> None:
        is_new = self._writer.variable(mask)
        with self._found.each() as item:
            same = self._space.all(lambda i: abs(x[i] - item.vector[i]) <= 1e-7 * abs(x[i]))
            self._writer.update(item.exists & same, {is_new: FALSE})
        self._found.append(x, is_new)

    def _is_stable(self, x: Array, mask: Expr, margin: Expr = ZERO) -> Expr:
        matrix = self._space.matrix()
        self._field.load_jacobian(x, matrix)
        for i in self._space.each():
            self._writer.assign({matrix[i, i]: matrix[i, i] - margin})
        return is_stable(self._space, matrix, x, mask)

    def _infection(self, x: Array) -> Expr:
        return self._writer.let(total(self._space.entries(x)[-len(self._epidemic.infected) :]))

    def _judge(self, item: Item, stable: Expr) -> None:
        self._writer.update(item.exists, {self._stable[item.position]: flag(stable)})
        infection = self._infection(item.vector)
        better = self._writer.let(item.exists & stable & (infection > self._most))
        self._space.fill(self._best, lambda i: item.vector[i], better)
        self._writer.update(better, {self._most: infection})

    def _follow_outbreak(self, mask: Expr) -> Expr:
        """See where a large outbreak ends, and give the lanes in which it never does."""
        writer, mask = self._writer, self._writer.let(mask)
        unsettled = writer.variable(FALSE)
        with writer.when_any(mask):
            end = settle(self._field, self._space.vector(self._outbreak()), mask)
            persists = self._infection(end.state) > 0
            # After an outbreak that burns out, any mix of survivors is at rest.
            margin = writer.let(where(persists, 0, 1e-9 * self._field.pace))
            stable = self._is_stable(end.state, end.is_equilibrium, margin)
            before = writer.let(self._found.count)
            self._add(end.state, stable & persists)
            with self._found.each(start=1) as item:
                added = item.exists & equal(item.position.in_lanes, before)
                self._judge(Item(item.position, item.vector, writer.let(added)), TRUE)
            writer.assign({unsettled: mask & ~(stable & (~persists | (self._most > 0)))})
        return writer.let(unsettled)

    def _outbreak(self) -> list[Expr]:
        """The disease-free state with most of the susceptibles newly infected."""
        epidemic, rest = self._epidemic, self._field.point(self._field.anchor)
        entries = [epidemic.infected[i] for i in epidemic.entries]
        sources = {name: source for name in entries if (source := epidemic.susceptible.get(name)) in rest}
        state = rest | {source: 0.1 * rest[source] for source in sources.values()}
        for name in entries:
            if source := sources.get(name):
                state[name] = 0.9 * rest[source] / list(sources.values()).count(source)
            else:
                [initial] = substitute([epidemic.initial[name]], self._inputs)
                state[name] = where(initial > 0, initial, 1e-3 * self._field.smallest)
        return list(state.values())
