"""The tables that say how a model moves, written out for each element."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from sweep._errors import Place
from sweep.language._flows import Flow, balance, read_flows, with_flows
from sweep.language._grammar import Formula
from sweep.language._keys import formulas_of
from sweep.language._schema import ModelFile
from sweep.language._sets import Scope, array_of


@dataclass(frozen=True, eq=False)
class Equations:
    rates: Mapping[str, Formula]
    definitions: Mapping[str, Formula]
    flows: tuple[Flow, ...]
    new_infections: Mapping[str, Formula]


def expand(
    file: ModelFile, label: str, states: Sequence[str], infected: Collection[str], scope: Scope
) -> Equations:
    """The numbers in the scope's tables go straight into the graphs."""
    flows = read_flows(file.flows, Place(label, "flows"), scope)
    own = formulas_of(file.equations, Place(label, "equations"), scope)
    flowing = {array_of(end) for flow in flows for end in (flow.source, flow.target) if end}
    given = {array_of(name) for name in own} - flowing
    for name in states:
        if name not in own and array_of(name) in given:
            raise Place(label, "equations", name).error(
                "is missing. Every element needs an equation, if only 0."
            )
    new = formulas_of(file.new_infections, Place(label, "new_infections"), scope)
    return Equations(
        rates=with_flows(own, flows, states, Place(label, "flows")),
        definitions=formulas_of(file.define, Place(label, "define"), scope),
        flows=flows,
        new_infections=new or _infecting(flows, frozenset(infected), Place(label, "flows")),
    )


def _infecting(flows: Sequence[Flow], infected: frozenset[str], place: Place) -> dict[str, Formula]:
    entering: dict[str, list[Flow]] = {}
    for flow in flows:
        if flow.target in infected and flow.source and flow.source not in infected:
            entering.setdefault(flow.target, []).append(flow)
    return {name: balance(None, gains, (), place.at(name)) for name, gains in entering.items()}
