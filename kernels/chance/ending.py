"""Finds out whether chance can still reach a run's outputs, as it cannot once infection has died out.

It starts from the hope that no state will rise from zero and none will be moved by chance, and gives up
that hope for one state after another until all that is left is consistent.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from kernels.expr import FALSE, TRUE, Expr, all_of, any_of, bits_of, equal, pairwise, walk, where
from kernels.ode.events import EventQueue
from kernels.ode.methods.base import Position
from kernels.ode.nested import exprs_in

_VANISHING = ("neg", "abs", "sqrt", "sin", "tanh", "atan", "floor", "div")  # with their first argument


@dataclass(frozen=True, eq=False)
class _Outlook:
    """Conditions on an expression's values for the rest of the run."""

    stays_zero: Expr
    is_certain: Expr  # whether they are the same whatever chance does


def outputs_are_final(at: Position, events: EventQueue, stop: Expr, lanes: Expr) -> Expr:
    """Write the search. `stop` is the end of the lanes' segments."""
    writer, dynamics = at.writer, at.dynamics
    modes = {switch.name for switch in dynamics.switches}
    names = [*dynamics.rates, *(name for name in dynamics.remembered if name not in modes)]
    flags = writer.stored([0] * (2 * len(names)))
    rises, is_random = ({name: flags[i + k * len(names)] for i, name in enumerate(names)} for k in (0, 1))
    is_last = FALSE if dynamics.watches else stop >= at.settings.end
    outlooks = _Outlooks(at, rises, is_random, is_last)
    causes: dict[Expr, list[Expr]] = {flag: [FALSE] for flag in (*rises.values(), *is_random.values())}
    for name, raises, moves in _causes(at, events, outlooks):
        causes[rises[name]].append(raises)
        causes[is_random[name]].append(moves)
    with writer.forever():
        found = writer.let_all(where(pairwise(Expr.__or__, each), 1, 0) for each in causes.values())
        gained = pairwise(Expr.__add__, [new - old for new, old in zip(found, causes, strict=True)])
        changed = writer.let(lanes & (gained > 0))
        writer.assign(dict(zip(causes, found, strict=True)))
        writer.break_unless_any(changed)
    return all_of(outlooks[expr].is_certain for expr in exprs_in(dynamics.observations))


def _causes(at: Position, events: EventQueue, outlooks: "_Outlooks") -> Iterator[tuple[str, Expr, Expr]]:
    """Yield a state or variable, whether something may take it from zero, and whether at random."""
    assert at.dynamics.chance
    for jump in at.dynamics.chance.jumps:
        may_happen = ~outlooks[jump.rate].stays_zero
        for name, change in jump.changes.items():
            moves = may_happen & ~outlooks[change].stays_zero
            yield name, FALSE if change.op == "number" and change.value < 0 else moves, moves
    for name, rate in at.dynamics.rates.items():
        yield name, ~outlooks[rate].stays_zero, ~outlooks[rate].is_certain
    now = at.t - 2 * at.settings.resolution(at.t)
    for entry in events.entries:
        event = entry.event
        times = at.bound([*event.at, *([event.recurrence.stop] if event.recurrence else ())], at.t, at.y)
        may_fire = equal(entry.spent, 0) & (any_of(t >= now for t in times) if event.when is FALSE else TRUE)
        is_timely = outlooks[event.when].is_certain & outlooks[event.priority].is_certain
        for name, value in event.changes.items():
            outlook = outlooks[value]
            yield name, may_fire & ~outlook.stays_zero, may_fire & ~(is_timely & outlook.is_certain)


class _Outlooks:
    def __init__(
        self, at: Position, rises: Mapping[str, Expr], is_random: Mapping[str, Expr], is_last: Expr
    ) -> None:
        self._at, self._rises, self._is_random, self._is_last = at, rises, is_random, is_last
        self._values = {**at.constants, **dict(zip(at.dynamics.rates, at.y, strict=True))}
        self._arguments = {switch.name: switch.argument for switch in at.dynamics.switches}
        self._known: dict[Expr, _Outlook] = {}
        self._changing = bits_of(["t", *self._values.keys() - at.dynamics.constants.keys()])
        self._clocked = bits_of(at.dynamics.constants)  # and the modes and constants that only time changes
        for switch in at.dynamics.switches:
            self._note_clocked(switch.name, switch.argument, bits_of(["t"]))
        for name, value in at.dynamics.segment_constants.items():
            self._note_clocked(name, value, 0)

    def __getitem__(self, expr: Expr) -> _Outlook:
        for node in walk([expr], skip=self._known):
            self._known[node] = self._outlook(node, [self._known[arg] for arg in node.args])
        return self._known[expr]

    def _note_clocked(self, name: str, expr: Expr, allowed: int) -> None:
        if not expr.bits & ~(self._clocked | allowed):
            self._clocked |= bits_of([name])

    def _outlook(self, node: Expr, args: Sequence[_Outlook]) -> _Outlook:
        if node.op == "number":
            return _Outlook(equal(node, 0), TRUE)
        if node.op == "symbol":
            return self._of_name(node)
        zero = FALSE
        if node.op == "mul":
            zero = args[0].stays_zero | args[1].stays_zero
        elif node.op in ("add", "sub", "min", "max"):
            zero = args[0].stays_zero & args[1].stays_zero
        elif node.op in _VANISHING:
            zero = args[0].stays_zero
        elif node.op == "pow":
            zero = args[0].stays_zero & self._stays_true(node.args[1] > 0)
        elif node.op == "where":
            condition, then, otherwise = node.args[0], args[1].stays_zero, args[2].stays_zero
            zero = (then | self._stays_true(~condition)) & (otherwise | self._stays_true(condition))
        return _Outlook(zero, zero | all_of(arg.is_certain for arg in args))

    def _of_name(self, node: Expr) -> _Outlook:
        name = node.value
        if name in self._rises:
            zero = equal(self._values[name], 0) & equal(self._rises[name], 0)
            return _Outlook(zero, zero | equal(self._is_random[name], 0))
        zero = self._stays_true(equal(node, 0))
        if name in self._arguments:
            return _Outlook(zero, self[self._arguments[name]].is_certain)
        if (definition := self._at.dynamics.segment_constants.get(name)) is not None:
            return _Outlook(zero | self[definition].stays_zero, self[definition].is_certain)
        return _Outlook(zero, TRUE)

    def _stays_true(self, condition: Expr) -> Expr:
        if condition.bits & ~self._clocked:
            return FALSE
        [holds] = self._at.bound([condition], self._at.t, self._at.y)
        return holds & self._is_last if condition.bits & self._changing else holds
