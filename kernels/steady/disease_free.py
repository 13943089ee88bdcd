"""The disease-free state: closed forms where there are any, and a search for the rest."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property

from kernels.calculus import directional
from kernels.expr import TRUE, ZERO, Expr, any_of, equal, substitute, symbol, symbols_of, where
from kernels.status import Status
from kernels.steady.conditions import (
    ValueAndStatus,
    first_failure,
    given_state_conditions,
    invariance_conditions,
    status_of,
)
from kernels.steady.dense import DenseLU, LaneMatrix, Space, flag
from kernels.steady.epidemic import Epidemic
from kernels.steady.field import PinnedField
from kernels.steady.graph import reach
from kernels.steady.relax import Relaxation
from kernels.steady.rounding import NEGLIGIBLE, are_nonzero, magnitudes
from kernels.steady.settle import load_jacobian_of_moved, settle
from kernels.steady.size import is_sought_densely
from kernels.steady.stability import is_stable
from kernels.writer import Array, Writer

_NUDGE = 3e-5


class Subsystem:
    """The uninfected states that some expressions need, split into the known and the sought."""

    def __init__(self, epidemic: Epidemic, wanted: Iterable[Expr]) -> None:
        self.epidemic = epidemic
        self.known = epidemic.no_infection | dict(epidemic.given) | _at_rest(epidemic)
        uninfected = {name: epidemic.without_infection[name] for name in epidemic.start}
        given = [name for name in epidemic.given if name not in epidemic.counters]
        conditions = list(invariance_conditions(epidemic, self.known))
        imports = [epidemic.without_infection[name] for name in epidemic.infected]
        roots = symbols_of([*wanted, *imports, *(condition.broken for condition in conditions)])
        used = reach({name: rate.symbols for name, rate in uninfected.items()}, [*roots, *given])
        self.states = [name for name in uninfected if name in used]
        sought = [name for name in self.states if name not in self.known]
        self.rhs = dict(
            zip(sought, substitute([uninfected[name] for name in sought], self.known), strict=True)
        )
        self.conditions = [*given_state_conditions(epidemic, self.known, self.states), *conditions]

    @property
    def exprs(self) -> list[Expr]:
        """All that finding and checking the state evaluates."""
        values = [self.known.get(name, self.epidemic.start[name]) for name in self.states]
        return [*values, *self.rhs.values(), *(condition.broken for condition in self.conditions)]

    def residuals(self) -> dict[str, Expr]:
        given = [name for name in self.states if name in self.epidemic.given]
        rates = substitute([self.epidemic.without_infection[name] for name in given], self.known)
        return dict(zip(given, rates, strict=True))


def _at_rest(epidemic: Epidemic) -> dict[str, Expr]:
    """Return the largest set of states that visibly never leave their start."""
    fixed = epidemic.no_infection | dict(epidemic.given)
    members = [name for name in epidemic.start if name not in fixed]
    while True:
        empty = {name: ZERO for name in members if epidemic.start[name] is ZERO}
        rates = substitute([epidemic.without_infection[name] for name in members], fixed | empty)
        kept = [name for name, rate in zip(members, rates, strict=True) if rate is ZERO]
        if kept == members:
            return {name: epidemic.start[name] for name in members}
        members = kept


class DiseaseFree:
    """The disease-free state in a kernel. Making one writes the search, if any, for the runs of the mask."""

    def __init__(
        self, writer: Writer, subsystem: Subsystem, inputs: Mapping[str, Expr], mask: Expr = TRUE
    ) -> None:
        self.writer, self.subsystem, self.inputs = writer, subsystem, inputs
        self.found: dict[str, Expr] = {}
        self._motions: dict[str, tuple[dict[str, Expr], Expr]] = {}
        search = self._search if is_sought_densely(subsystem.rhs) else self._search_sparsely
        self.settles = flag(search(mask) if subsystem.rhs else TRUE)
        status = where(self.settles > 0, 0, Status.NO_DISEASE_FREE_STATE)
        self.status = writer.let(first_failure(status, *self.bind([status_of(subsystem.conditions)])))

    def bind(self, exprs: Iterable[Expr]) -> list[Expr]:
        """Put this state and the inputs in place of their symbols."""
        return substitute(substitute(exprs, self.subsystem.known), {**self.inputs, **self.found})

    def with_inputs(self, inputs: Mapping[str, Expr]) -> "DiseaseFree":
        """Return the same state, for inputs that differ only where it does not depend on them."""
        state = copy.copy(self)
        state.inputs, state._motions = inputs, {}
        return state

    def slope(self, expr: Expr, name: str) -> ValueAndStatus:
        """Return the derivative by the logarithm of an input, as the state moves with it."""
        if name not in self._motions:
            self._motions[name] = self._motion(name)
        direction, status = self._motions[name]
        [slope] = self.bind(directional(substitute([expr], self.subsystem.known), direction))
        return ValueAndStatus(slope, status)

    def _motion(self, name: str) -> tuple[dict[str, Expr], Expr]:
        """Return the derivatives of the input and of the sought states, and a status if there are none."""
        direction, exists = {name: symbol(name)}, TRUE
        if not is_sought_densely(self.subsystem.rhs):
            motions, exists = self._differences(name)
            direction |= motions
        elif self.subsystem.rhs:
            motion = self._field.space.vector()
            exists = self._load_motion(direction, motion)
            direction |= self._solved(motion)
        [leaves] = self.bind(
            [any_of(are_nonzero(directional(self.subsystem.residuals().values(), direction)))]
        )
        return direction, where(exists & ~leaves, 0, Status.NO_DISEASE_FREE_STATE)

    def _relaxed(self, inputs: Mapping[str, Expr], mask: Expr) -> Relaxation:
        rhs, start = self.subsystem.rhs, self.subsystem.epidemic.start
        rates = dict(zip(rhs, substitute(rhs.values(), inputs), strict=True))
        return Relaxation(self.writer, rates, substitute([start[name] for name in rhs], inputs), mask)

    def _search_sparsely(self, mask: Expr) -> Expr:
        relaxed = self._relaxed(self.inputs, mask)
        self.found = dict(zip(self.subsystem.rhs, relaxed.state, strict=True))
        return relaxed.is_stable

    def _differences(self, name: str) -> tuple[dict[str, Expr], Expr]:
        """Find how the state moves by a search on either side, since the sparse search knows no totals."""
        writer, rhs, start = self.writer, self.subsystem.rhs, self.subsystem.epidemic.start
        if name not in symbols_of([*rhs.values(), *(start[state] for state in rhs)]):
            return {}, TRUE
        space = Space(writer, len(rhs), indexed=True)
        sides, exists = (
            LaneMatrix(writer.array(2 * space.size), space.size),
            writer.variable(self.settles > 0),
        )
        with writer.repeat(2) as side:
            nudged = writer.let(self.inputs[name] * (1 - _NUDGE + 2 * _NUDGE * side.in_lanes))
            relaxed = self._relaxed({**self.inputs, name: nudged}, exists)
            writer.assign(dict(zip(space.entries(sides.row(side)), relaxed.state, strict=True)))
            writer.assign({exists: relaxed.is_stable})
        below, above, here = sides.row(0), sides.row(1), space.vector(list(self.found.values()))
        is_smooth = space.all(lambda i: abs(above[i] + below[i] - 2 * here[i]) <= 1e-3 * abs(here[i]))
        motions = writer.let_all((above[i] - below[i]) / (2 * _NUDGE) for i in range(space.size))
        return dict(zip(rhs, motions, strict=True)), writer.let(exists & is_smooth)

    def _search(self, mask: Expr) -> Expr:
        writer, rhs = self.writer, self.subsystem.rhs
        start = writer.let_all(substitute([self.subsystem.epidemic.start[name] for name in rhs], self.inputs))
        field = self._field = PinnedField(
            writer, dict(zip(rhs, substitute(rhs.values(), self.inputs), strict=True)), start
        )
        settled = self._settled = settle(field, field.anchor, mask)
        x, matrix = settled.state, field.space.matrix()
        self.found = dict(zip(rhs, writer.let_all(field.space.entries(x)), strict=True))
        load_jacobian_of_moved(field, x, settled.moved, matrix)
        for i in field.space.each():  # a population that is just unable to grow also dies out
            writer.assign({matrix[i, i]: matrix[i, i] - where(equal(x[i], 0), 1e-9 * field.pace, 0)})
        return is_stable(field.space, matrix, x, settled.is_equilibrium)

    @cached_property
    def _factors(self) -> DenseLU:
        matrix = self._field.space.matrix()
        load_jacobian_of_moved(self._field, self._settled.state, self._settled.moved, matrix)
        return DenseLU(self._field.space, matrix)

    @cached_property
    def _exposure(self) -> dict[str, Expr]:
        """The y for which J y is the way travelled. It shows how a change in a total's weights acts."""
        field, y = self._field, self._field.space.vector()
        field.space.fill(y, lambda i: self._settled.state[i] - field.anchor[i])
        return self._solved(y)

    def _solved(self, right: Array) -> dict[str, Expr]:
        self._factors.solve(right)
        return dict(
            zip(self._field.names, self.writer.let_all(self._field.space.entries(right)), strict=True)
        )

    def _load_motion(self, direction: Mapping[str, Expr], right: Array) -> Expr:
        """Load the right-hand side of implicit differentiation. Return whether every total survives."""
        field, space, rhs = self._field, self._field.space, self.subsystem.rhs
        pushes = directional(rhs.values(), direction)
        starts = directional([self.subsystem.epidemic.start[name] for name in rhs], direction)
        shifts = map(Expr.__add__, starts, directional(pushes, self._exposure))
        push, size, shift = (space.vector(self.bind(part)) for part in (pushes, magnitudes(pushes), shifts))
        exists = space.all(
            lambda i: (
                abs(space.sum(lambda j: field.pull[i, j] * push[j]))
                <= NEGLIGIBLE * space.sum(lambda j: abs(field.pull[i, j]) * size[j])
            )
        )
        pull = field.pull_on(self._settled.state, lambda j: shift[j])
        space.fill(right, lambda i: -push[i] - pull[i])
        return exists
