"""A problem made ready for stepping: terms as states, branches held, and constants named."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property

from kernels import expr
from kernels.chance.jumps import Chance, held_at_known_times
from kernels.expr import CONDITIONS, TIME, ZERO, Expr, bits_of, substitute, symbol, symbols_of, where
from kernels.loops.rolling import MANY
from kernels.ode.hoist import constants_in, regroup
from kernels.ode.nested import exprs_in, transformed
from kernels.ode.problem import Event, Observation, Problem
from kernels.ode.shapes import Shapes, shapes_of
from kernels.ode.structure import moving_nodes
from kernels.ode.switches.forcing import ORIGIN, coefficients, split_forcing, with_polynomials
from kernels.ode.switches.holding import Branches, Switch
from kernels.ode.switches.sliding import Sliding, Surface, candidates
from kernels.ode.switches.watching import WatchedSwitch, watches_of, with_guarded_roots
from kernels.ode.terms import POINTWISE, restated

_MOST_OPERATIONS = 600


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A problem ready for stepping.

    Its expressions use only states, `t`, constants and what is remembered.
    """

    problem: Problem
    rates: Mapping[str, Expr]  # the model's states, then one for each integral
    observations: tuple[Observation, ...]
    constants: Mapping[str, Expr]  # for a whole run, in the inputs
    remembered: Mapping[str, Expr]  # modes and variables, with their starting values in the inputs and `t`
    segment_constants: Mapping[str, Expr]  # in the two above
    switches: Sequence[Switch]
    watches: Sequence[WatchedSwitch]
    events: Sequence[Event]
    surfaces: Sequence[Surface]
    shapes: Shapes
    may_slide: bool
    forcing: "Dynamics | None" = None  # its rates are the functions of time that polynomials stand in for
    chance: Chance | None = None

    @cached_property
    def inputs(self) -> list[str]:
        problem = self.problem
        checked = [(seen.window, seen.argument) for seen in problem.observations]
        checked += [(event.at, event.recurrence) for event in problem.events.values()]  # type: ignore[misc]
        used = exprs_in([self.constants, self.remembered, problem.initial, problem.requirements, checked])
        return sorted(symbols_of(used) - {"t", *self.rates})

    @cached_property
    def forcing_causes(self) -> frozenset[str]:
        """The run's constants and the modes on which the functions of time depend."""
        exprs = (
            exprs_in([self.forcing.rates, self.forcing.watches, self.forcing.shapes]) if self.forcing else []
        )
        return symbols_of(substitute(exprs, self.segment_constants))

    @cached_property
    def forcing_inputs(self) -> frozenset[str]:
        """The inputs on which the functions of time, and the times of their switches, depend."""
        lines = [switch.argument for switch in self.switches if switch.line and self.forcing]
        return symbols_of(substitute([*map(symbol, self.forcing_causes), *lines], self.constants)) & {
            *self.inputs
        }

    @cached_property
    def moving(self) -> int:
        return bits_of(["t", *self.rates])

    @cached_property
    def operations(self) -> set[str]:
        """The kinds of operation in the rates whose arguments change during a step."""
        return {node.op for node in moving_nodes(self.rates.values(), self.moving)}

    @cached_property
    def size(self) -> int:
        """The number of operations in the rates."""
        return sum(bool(node.args) for node in expr.walk(self.rates.values()))

    @property
    def is_large(self) -> bool:
        """Whether the rates are written once for all stages or degrees, and not once for each."""
        return len(self.rates) >= MANY or self.size > _MOST_OPERATIONS

    @property
    def has_segments(self) -> bool:
        return bool(self.switches or self.events)


def prepare(given: Problem, slides: bool = False, terms: int = 0) -> Dynamics:
    """Make a problem ready for stepping. Sliding costs every step something, so it must be asked for.

    Given a number of `terms`, polynomials stand in for costly functions of measured series.
    """
    problem = restated(given)
    varying = {"t", *problem.rhs}
    moving = bits_of(varying)
    # Counts stand still within a step, so a branch on them is no switch.
    branches = Branches(bits_of(varying - problem.chance.counts) if problem.chance else moving)
    chance = transformed(problem.chance, lambda x: regroup(held_at_known_times(x, branches, moving), varying))
    rates = transformed(dict(problem.rhs), branches.held)
    may_slide = bool(candidates(branches, rates))
    sliding = Sliding(branches, rates, moving) if slides else None
    rates = sliding.rates if sliding else rates
    observations = _held(problem.observations, branches, sliding)
    conditions = branches.held([event.when for event in problem.events.values()])
    events = [
        replace(event, when=when) for event, when in zip(problem.events.values(), conditions, strict=True)
    ]

    in_conditions = symbols_of(conditions)
    switches = [replace(switch, has_instant=switch.name in in_conditions) for switch in branches.switches]
    switches, surfaces = (sliding.resolved(switches), sliding.surfaces) if sliding else (switches, [])
    watches = watches_of(switches, moving)
    watches = sliding.watches(watches) if sliding else watches
    remembered = {**problem.variables, **{switch.name: ZERO for switch in switches}}
    remembered |= {memory.value: ZERO for surface in surfaces for memory in surface.memory}

    rates, observations, watches = transformed((rates, observations, watches), lambda x: regroup(x, varying))
    forcing: dict[str, Expr] = {}
    if terms and any(switch.curve and switch.line for switch in switches):
        rates, forcing = split_forcing(rates, moving)
    varying |= forcing.keys()
    moving = bits_of(varying)
    shapes, forcing_shapes = shapes_of(rates, moving), shapes_of(forcing, moving)
    searched = {i: seen for i, seen in enumerate(observations) if seen.kind not in POINTWISE}
    rates, searched, forcing = transformed(
        (rates, searched, forcing), lambda x: with_guarded_roots(x, watches, moving)
    )
    observations = [searched.get(i, seen) for i, seen in enumerate(observations)]

    names = _ConstantNames()
    stepped = (rates, observations, watches, shapes, forcing, forcing_shapes)
    rates, observations, watches, shapes, forcing, forcing_shapes = transformed(
        stepped, lambda x: names.hoisted(x, varying)
    )
    chance = transformed(chance, lambda x: names.hoisted(x, varying))
    segment = {name: value for name, value in names.values.items() if value.bits & bits_of(remembered)}
    constants = {name: value for name, value in names.values.items() if name not in segment}
    settled, known = (segment, switches, events, surfaces), set(names.values)
    segment, switches, events, surfaces = transformed(
        settled, lambda x: names.hoisted(x, {*varying, *remembered})
    )
    constants |= {name: value for name, value in names.values.items() if name not in known}
    dynamics = Dynamics(
        given,
        rates,
        tuple(observations),
        constants,
        remembered,
        segment,
        switches,
        watches,
        events,
        surfaces,
        shapes,
        may_slide,
        chance=chance,
    )
    return _with_forcing(dynamics, forcing, forcing_shapes, terms) if forcing else dynamics


def _with_forcing(dynamics: Dynamics, functions: dict[str, Expr], shapes: Shapes, terms: int) -> Dynamics:
    """Put polynomials in place of the functions of time, which take the switches on time alone along."""
    timed = [w for w in dynamics.watches if not w.argument.bits & dynamics.moving & ~TIME.bits]
    problem = Problem(functions, {}, (), relative=frozenset(functions))
    forcing = replace(dynamics, problem=problem, rates=functions, watches=timed, shapes=shapes)
    rates, shapes = transformed(
        (dynamics.rates, dynamics.shapes), lambda x: with_polynomials(x, list(functions), terms)
    )
    memory = [ORIGIN, *(c for name in functions for c in coefficients(name, terms))]
    return replace(
        dynamics,
        rates=rates,
        shapes=shapes,
        watches=[watch for watch in dynamics.watches if watch not in timed],
        remembered={**dynamics.remembered, **{each.value: ZERO for each in memory}},
        forcing=forcing,
    )


def _held(
    observations: Sequence[Observation], branches: Branches, sliding: Sliding | None
) -> list[Observation]:
    """Put modes in place of the branches in observations.

    Values at one time keep their conditions, which may differ at a switch from either side's.
    """
    every = [*observations, *(seen.last for seen in observations if seen.last)]
    wanted = [seen for seen in every if sliding or seen.kind not in POINTWISE]
    held = branches.held([seen.expr for seen in wanted])
    exprs = dict(zip(wanted, sliding.mixed(held) if sliding else held, strict=True))
    for seen in wanted:
        if sliding and seen.kind in POINTWISE:
            exprs[seen] = where(sliding.is_held, exprs[seen], seen.expr)

    def changed(seen: Observation) -> Observation:
        return replace(seen, expr=exprs.get(seen, seen.expr), last=seen.last and changed(seen.last))

    return list(map(changed, observations))


class _ConstantNames:
    def __init__(self) -> None:
        self.values: dict[str, Expr] = {}
        self._named: dict[Expr, Expr] = {}

    def hoisted(self, roots: list[Expr], varying: Set[str]) -> list[Expr]:
        """Return the roots, with a name for each largest part that does not vary."""
        parts = constants_in(roots, varying)
        for part in (part for part in parts if part not in self._named):
            name, is_condition = f"constant {len(self.values)}", _is_condition(part)
            self.values[name] = where(part, 1, 0) if is_condition else part
            self._named[part] = symbol(name) > 0 if is_condition else symbol(name)
        return expr.replace(roots, {part: self._named[part] for part in parts})


def _is_condition(node: Expr) -> bool:
    while node.op == "where":
        node = node.args[1]
    return node.op in CONDITIONS or node.op == "truth"
