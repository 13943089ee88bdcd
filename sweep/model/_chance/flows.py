"""Sorts a model's states and flows into those that jump and those that stay continuous."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from kernels.expr import ZERO, Expr, bits_of, equal, rewrite, where
from sweep._errors import Place
from sweep.language._expressions.functions import add_up
from sweep.language._flows import Flow
from sweep.language._system import System
from sweep.model._solver import CHANCE


@dataclass(frozen=True, eq=False)
class JumpingFlows:
    counts: frozenset[str]  # the states that only flows and events change
    rates: Mapping[Flow, Expr]  # of the flows that change a count
    changes: Mapping[Flow, Mapping[str, int]]  # what one jump of each does
    drift: Mapping[str, Expr]  # every state's rate of change between jumps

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
    drift = {name: [system.resolve(own[name])] if name in own else [] for name in system.states}
    rates, changes = {}, {}
    for flow in spec.flows:
        rate, jumps = system.resolve(flow.rate), not counts.isdisjoint(flow.changes)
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
    return JumpingFlows(counts, dict(zip(rates, guarded, strict=True)), changes, drifts)


def _with_empty_shares(rates: Iterable[Expr], counts: int) -> list[Expr]:
    """A population can die out, and then a share of it such as I / N is 0, and not undefined."""

    def guarded(node: Expr) -> Expr:
        is_share = node.op == "div" and all(arg.bits & counts for arg in node.args)
        return where(equal(node.args[0], 0), 0, node) if is_share else node

    return rewrite(rates, guarded)
