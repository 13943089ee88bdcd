"""Sorts a model's states and flows into those that jump and those that stay continuous."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from kernels.expr import ONE, ZERO, Expr, apply, bits_of, equal, rewrite, substitute, symbol, where
from kernels.ode.nested import Thing, transformed
from sweep._errors import Place
from sweep.language._expressions.functions import add_up
from sweep.language._flows import Flow
from sweep.language._system import System
from sweep.model._solver import CHANCE


@dataclass(frozen=True, eq=False)
class JumpingFlows:
    """All its expressions are in individuals, also where the model's states are concentrations."""

    system: System
    volumes: Mapping[str, Expr]  # by which those states were multiplied
    counts: frozenset[str]  # the states that only flows and events change
    rates: Mapping[Flow, Expr]  # of the flows that change a count
    changes: Mapping[Flow, Mapping[str, int]]  # what one jump of each does
    drift: Mapping[str, Expr]  # every state's rate of change between jumps
    backward: Mapping[Flow, Flow]  # the other direction of each two-way flow

    @property
    def forward(self) -> list[Flow]:
        """The model's own flows among those that jump."""
        return [flow for flow in self.system.specification.flows if flow in self.rates]

    def volume(self, flow: Flow) -> Expr:
        return self.volumes.get(next(iter(flow.changes)), ONE)

    def source(self, flow: Flow) -> str | None:
        """Return the first counted state that the flow takes from."""
        return next((name for name, change in self.changes[flow].items() if change < 0), None)


def jumping_flows(system: System, method: str, place: Place) -> JumpingFlows:
    """Refuse a model that the method cannot run. `place` is that of the method."""
    spec = system.specification
    if not spec.flows:
        raise place.error(
            f'"{method}" makes individuals jump along [flows], and this model has none. Write its '
            'equations as flows, such as "S -> I" = "beta * S * I / N", or use method = "auto".'
        )
    if system.knows(CHANCE):
        raise place.error(f'"{method}" needs the name {CHANCE} for itself. Rename the model\'s "{CHANCE}".')
    own = {name: formula for name, formula in spec.own_rates.items() if formula.expr is not ZERO}
    if own and method == "gillespie":
        raise place.error(
            f'"gillespie" counts every state, but {next(iter(own))} has a rate under [equations]. '
            'Write that rate as flows, or use method = "binomial", in which the state stays continuous.'
        )
    counts = frozenset(name for flow in spec.flows for name in flow.changes if name not in own)
    if not counts:
        raise place.error(
            f'"{method}" has nothing to count, as every state of a flow also has a rate under [equations] '
            "and so stays continuous. Write those rates as flows."
        )
    volumes = system.volumes
    system = _in_individuals(system, volumes)
    drift = {k: [volumes.get(k, ONE) * system.resolve(own[k])] if k in own else [] for k in system.states}
    directions, backward = {}, {}
    for flow in spec.flows:
        directions[flow] = rate = volumes.get(next(iter(flow.changes)), ONE) * system.resolve(flow.rate)
        if flow.is_two_way and not counts.isdisjoint(flow.changes):
            backward[flow] = replace(flow, sources=flow.targets, targets=flow.sources)
            directions |= {flow: apply("max", rate, 0), backward[flow]: apply("max", -rate, 0)}
    rates, changes = {}, {}
    for flow, rate in directions.items():
        jumps = not counts.isdisjoint(flow.changes)
        # A continuous state loses smoothly even so, since a whole individual could overdraw it.
        at_once = {k: change for k, change in flow.changes.items() if k in counts or (jumps and change > 0)}
        for name in flow.changes.keys() - at_once.keys():
            drift[name].append(flow.changes[name] * rate)
        if jumps:
            rates[flow], changes[flow] = rate, at_once
        if method == "binomial" and (taken := -sum(x for x in at_once.values() if x < 0)) > 1:
            raise flow.rate.source.place.error(
                f'takes {taken} individuals at once, and method = "binomial" draws one at a time. '
                'Use method = "gillespie".'
            )
    guarded = _with_empty_shares(rates.values(), bits_of(counts))
    drifts = {name: add_up(terms) for name, terms in drift.items()}
    rates = dict(zip(rates, guarded, strict=True))
    return JumpingFlows(system, volumes, counts, rates, changes, drifts, backward)


def per_volume(thing: Thing, volumes: Mapping[str, Expr]) -> Thing:
    """Restate the expressions in a record for states that are no longer concentrations, but counts."""
    shares = {name: symbol(name) / volume for name, volume in volumes.items()}
    return transformed(thing, lambda exprs: substitute(exprs, shares)) if shares else thing


def _in_individuals(system: System, volumes: Mapping[str, Expr]) -> System:
    def scaled(table: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: volumes.get(name, ONE) * value for name, value in table.items()}

    parts = system.meanings, system.rhs, system.new_infections, system.events
    meanings, rhs, new, events = per_volume(parts, volumes)
    return replace(
        system,
        meanings=meanings,
        rhs=scaled(rhs),
        new_infections=scaled(new),
        initial=scaled(system.initial),
        events={name: replace(event, changes=scaled(event.changes)) for name, event in events.items()},
    )


def _with_empty_shares(rates: Iterable[Expr], counts: int) -> list[Expr]:
    """A population can die out, and then a share of it such as I / N is 0, and not undefined."""

    def guarded(node: Expr) -> Expr:
        is_share = node.op == "div" and all(arg.bits & counts for arg in node.args)
        return where(equal(node.args[0], 0), 0, node) if is_share else node

    return rewrite(rates, guarded)
