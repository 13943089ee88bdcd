"""Transfers between states. Each is written once, and enters two equations."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from kernels.expr import ZERO
from sweep._errors import Place
from sweep.language._expressions.functions import add_up
from sweep.language._expressions.syntax import Node, Parser
from sweep.language._grammar import Formula, Mention, template
from sweep.language._keys import Claim, Indices, narrowest, whole
from sweep.language._sets import Positions, Scope, check_name, combinations

Ends = tuple[str | None, str | None]


@dataclass(frozen=True, eq=False)
class Flow:
    source: str | None  # None is outside the model
    target: str | None
    rate: Formula
    key: str
    label: str = ""
    is_sum: bool = False  # so its text needs brackets after a minus


class Arrow:
    """A key such as "S -> I", "I ->" or "infection: S[age] -> I[age, 1]"."""

    def __init__(self, key: str, place: Place) -> None:
        self.key, self.place = key, place.at(key)
        parser = Parser(key.replace("\u2192", "->"), self.place)
        if "->" not in parser.text:
            raise self.place.error(
                'is not a flow. Write "S -> I", or "-> S" and "I ->" for gains and losses.'
            )
        self.label = ""
        if parser.tokens[1].text == ":":
            self.label = parser.name()
            parser.expect(":")
        source = None if parser.next == "->" else parser.reference()
        parser.expect("->")
        target = parser.reference() if parser.next or source is None else None
        parser.finish("the end of the key: a flow has one state at each end")
        self.ends = (source, target)
        for node in self.nodes:
            check_name(node.value, self.place)

    @property
    def nodes(self) -> list[Node]:
        return [node for node in self.ends if node]


class _Expanded:
    def __init__(self, arrow: Arrow, value: object, scope: Scope) -> None:
        self.arrow, self.place = arrow, arrow.place
        self.indices = Indices([whole(node, scope) for node in arrow.nodes], scope)
        self._scope = scope
        self.rate = template(value, self.place, (), scope, self.indices.all, self.indices.repeated)

    def members(self) -> Iterator[tuple[Ends, Positions]]:
        """A flow to or from past the end of a set does not exist."""
        finders = [self.indices.finder(node) for node in self.indices.nodes]
        source, target = self.arrow.ends
        found = False
        for positions in combinations(self.indices.own):
            names = [find(positions) for find in finders]
            if None not in names and len(set(names)) == len(names):
                found = True
                yield (names[0] if source else None, names[-1] if target else None), positions
        if not found and not self.indices.own:
            raise self.place.error("leads from a state to itself. Correct one end.")
        if not found and not any(slot.kind == "add" for node in self.arrow.nodes for slot in node.args):
            raise self.place.error(
                'leads from each state to itself. Name the second index, as in "S[place] -> S[b in place]".'
            )


def read_flows(table: Mapping[str, object], place: Place, scope: Scope) -> tuple[Flow, ...]:
    keys = [_Expanded(Arrow(key, place), value, scope) for key, value in table.items()]
    claims = narrowest(
        ((_Route(*ends, key.arrow.label), Claim(key, at)) for key in keys for ends, at in key.members()),
        'Add the two rates under one key, or give each a label, as in "deaths: I ->".',
    )
    return tuple(
        Flow(
            route.source, route.target, key.rate(claim.positions), key.arrow.key, route.label, key.rate.is_sum
        )
        for route, claim in claims.items()
        for key in [claim.key]
    )


@dataclass(frozen=True)
class _Route:
    source: str | None
    target: str | None
    label: str

    def __str__(self) -> str:
        return f"the flow {self.source or ''} -> {self.target or ''}".strip()


def with_flows(
    equations: Mapping[str, Formula], flows: Iterable[Flow], states: Iterable[str], place: Place
) -> dict[str, Formula]:
    """Each state's own equation, plus what flows in, less what flows out."""
    gains: dict[str | None, list[Flow]] = {}
    losses: dict[str | None, list[Flow]] = {}
    for flow in flows:
        gains.setdefault(flow.target, []).append(flow)
        losses.setdefault(flow.source, []).append(flow)
    return {
        name: balance(equations.get(name), gains.get(name, ()), losses.get(name, ()), place.at(name))
        for name in states
    }


def balance(own: Formula | None, gains: Sequence[Flow], losses: Sequence[Flow], place: Place) -> Formula:
    if own and not gains and not losses:
        return own
    inward, outward = ({flow.key: flow for flow in flows}.values() for flows in (gains, losses))
    text = " + ".join([*([own.text] if own else []), *(flow.rate.text for flow in inward)])
    text += "".join(f" - ({flow.rate.text})" if flow.is_sum else f" - {flow.rate.text}" for flow in outward)
    text = "-" + text[3:] if text.startswith(" - ") else text or "0"
    names = dict(own.names if own else {})
    for flow in (*inward, *outward):
        names = {**flow.rate.names, **names}
    expr = (own.expr if own else ZERO) + add_up([flow.rate.expr for flow in gains])
    source = Mention(place, text, (0, len(text)))
    if own:
        source = replace(source, place=own.source.place)
    return Formula(expr - add_up([flow.rate.expr for flow in losses]), source, names)
