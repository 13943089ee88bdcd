"""Every equilibrium with infection that can be reached by invasions, one after another."""

from collections.abc import Iterable, Sequence

from kernels.equilibria.branch import Branch, choices_in
from kernels.equilibria.onset import Onset
from kernels.expr import FALSE, TRUE, ZERO, Expr, equal, substitute, total
from kernels.steady.dense import flag
from kernels.steady.disease_free import DiseaseFree
from kernels.steady.epidemic import Epidemic
from kernels.steady.field import Field
from kernels.steady.rounding import accurate_near_zero
from kernels.steady.shelf import Shelf
from kernels.writer import Array

MOST_EQUILIBRIA = 32


def moving_states(epidemic: Epidemic) -> list[str]:
    """All but the counters: the uninfected first, and the entry states last."""
    entries = [epidemic.infected[i] for i in epidemic.entries]
    elsewhere = {*epidemic.counters, *entries}
    return [*(name for name in (*epidemic.start, *epidemic.infected) if name not in elsewhere), *entries]


class Invasions:
    """Writes the search along branches. The list of equilibria starts with the disease-free one."""

    def __init__(self, state: DiseaseFree, anchor: Sequence[Expr], mask: Expr) -> None:
        writer = self._writer = state.writer
        self._epidemic, self._inputs = state.subsystem.epidemic, state.inputs
        self._names = moving_states(self._epidemic)
        rates = self._bound(self._epidemic.rhs[name] for name in self._names)
        self._field = Field(writer, dict(zip(self._names, rates, strict=True)), anchor)
        self._space = self._field.space

        self.found = Shelf(self._space, MOST_EQUILIBRIA)
        self.found.append(self._field.anchor, mask)
        # No branch leaves a disease-free state that is one of many, as in a closed SIR model.
        drifts = self._field.is_singular_at_anchor(len(self._names) - len(self._epidemic.infected))
        self.lost, self.unstarted = writer.variable(FALSE), writer.variable(drifts)
        with self.found.each() as origin:
            self._invade(origin.vector, writer.let(origin.exists & ~drifts))
        writer.assign({self.lost: self.lost | self.found.overflowed})

    def _bound(self, exprs: Iterable[Expr]) -> list[Expr]:
        return substitute(accurate_near_zero(exprs), self._inputs)

    def _invade(self, origin: Array, mask: Expr) -> None:
        """Follow the branch of each infection that is absent from this equilibrium."""
        writer, space, epidemic = self._writer, self._space, self._epidemic
        first, signatures = space.size - len(epidemic.entries), writer.array(space.size)
        with writer.repeat(space.size, first) as seed:
            absent = writer.let(mask & equal(origin[seed], 0) & ~self.lost)
            writer.assign({signatures[seed]: 0})
            with writer.when_any(absent):
                onset = Onset(self._field, len(epidemic.infected), origin, seed)
                signature, is_new = onset.signature(), writer.variable(absent)
                writer.update(absent, {signatures[seed]: signature})
                with writer.repeat(seed, first) as earlier:
                    writer.assign({is_new: is_new & ~equal(signatures[earlier], signature)})
                with writer.when_any(is_new):
                    self._follow(onset, origin, is_new)

    def _follow(self, onset: Onset, origin: Array, mask: Expr) -> None:
        writer, epidemic, at_origin = self._writer, self._epidemic, self._field.point(origin)
        invaders = {name: writer.let(flag(equal(at_origin[name], 0))) for name in epidemic.new_infections}
        flows = [epidemic.transmission[name].items() for name in self._names]
        scaled = self._bound(total(invaders[entry] * flow for entry, flow in part) for part in flows)
        new = self._bound(epidemic.new_infections.get(name, ZERO) for name in self._names)
        choices = self._bound(choices_in([epidemic.rhs[name] for name in self._names], self._names))
        branch = Branch(self._field, origin, scaled, choices)
        direction = branch.space.vector()
        spreads = writer.let(mask & onset.align(new, direction))
        ending = branch.follow(onset.point, direction, spreads)
        # With a kink, transmission may begin only above some level of infection.
        writer.update((mask if choices else spreads) & ~ending.started, {self.unstarted: TRUE})
        writer.update(ending.lost, {self.lost: TRUE})
        with branch.crossings.each() as crossing:
            landed = branch.land(crossing.vector, crossing.exists)
            writer.update(crossing.exists & ~landed, {self.lost: TRUE})
            self._add(crossing.vector, landed)

    def _add(self, x: Array, mask: Expr) -> None:
        is_new = self._writer.variable(mask)
        with self.found.each() as item:
            same = self._space.all(lambda i: abs(x[i] - item.vector[i]) <= 1e-7 * abs(x[i]))
            self._writer.update(item.exists & same, {is_new: FALSE})
        self.found.append(x, is_new)
