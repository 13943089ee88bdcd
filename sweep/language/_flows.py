"""Transfers between states. Each is written once, and enters the equation of every state that it changes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from kernels.expr import ZERO
from sweep._element import array_of
from sweep._errors import Place
from sweep.language._expressions.functions import add_up
from sweep.language._expressions.syntax import Node, Parser
from sweep.language._grammar import Formula, Mention, template
from sweep.language._keys import KeyClaim, KeyIndices, narrowest, whole
from sweep.language._sets import Positions, Scope, check_name, combinations

Side = tuple[tuple[str, int], ...]  # the states on one side of an arrow, each with its multiple

_LARGEST_MULTIPLE = 10**9


@dataclass(frozen=True, eq=False)
class Flow:
    sources: Side  # empty for a gain from outside the model
    targets: Side
    rate: Formula
    key: str
    label: str = ""
    is_sum: bool = False  # so its text needs brackets after a minus or a multiple
    is_two_way: bool = (
        False  # whether its rate may be negative in a run with chance, and it then runs backwards
    )

    @cached_property
    def changes(self) -> dict[str, int]:
        """What one jump adds to each state that it changes: -1 to S and 1 to I for "S + I -> 2 I"."""
        return _net(self.sources, self.targets)

    @property
    def transfers(self) -> list[tuple[str | None, str | None]]:
        """The states that lose, paired in order with those that gain. None is outside the model."""
        losing = [name for name, change in self.changes.items() if change < 0]
        return list(zip_longest(losing, (name for name, change in self.changes.items() if change > 0)))


def _net(sources: Side, targets: Side) -> dict[str, int]:
    changes: Counter[str] = Counter()
    for sign, side in ((-1, sources), (1, targets)):
        for name, multiple in side:
            changes[name] += sign * multiple
    return {name: change for name, change in changes.items() if change}


class Arrow:
    """A key such as "S -> I", "I ->", "S + I -> 2 I", "A <-> B" or "infection: S[age] -> I[age, 1]"."""

    def __init__(self, key: str, place: Place) -> None:
        self.key, self.place = key, place.at(key)
        text = key.replace("\u2192", "->").replace("\u2194", "<->")
        self.is_two_way, parser = "<->" in text, Parser(text.replace("<->", "->"), self.place)
        if "->" not in parser.text:
            raise self.place.error(
                'is not a flow. Write "S -> I", or "-> S" and "I ->" for gains and losses.'
            )
        self.label = ""
        if parser.tokens[1].text == ":":
            self.label = parser.name()
            parser.expect(":")
        self.sources = [] if parser.next == "->" else _side(parser)
        parser.expect("->")
        self.targets = _side(parser) if parser.next or not self.sources else []
        parser.finish("a + or the end of the key: a flow has one arrow")
        for node in self.nodes:
            check_name(node.value, self.place)

    @property
    def nodes(self) -> list[Node]:
        return [node for node, _ in (*self.sources, *self.targets)]


def _side(parser: Parser) -> list[tuple[Node, int]]:
    ends: list[tuple[Node, int]] = []
    while not ends or parser.take("+"):
        multiple, text = 1, parser.next
        if parser.tokens[parser.position].kind == "number":
            if not (text.isdigit() and len(text) < 12 and 1 <= (multiple := int(text)) <= _LARGEST_MULTIPLE):
                raise parser.since(parser.position).error(
                    'a multiple is a whole number from 1 to 1e9, then a space and a state, as in "2 I".'
                )
            parser.take(text)
            parser.take("*")
        ends.append((parser.reference(), multiple))
    return ends


@dataclass(frozen=True)
class _Route:
    sources: Side
    targets: Side
    label: str

    def __str__(self) -> str:
        left, right = (
            " + ".join(name if multiple == 1 else f"{multiple} {name}" for name, multiple in side)
            for side in (self.sources, self.targets)
        )
        return f"the flow {left} -> {right}".strip()

    @cached_property
    def sorted(self) -> "_Route":
        """The same for "S + I" as for "I + S". Elements of one array keep their order."""
        sources, targets = (
            tuple(sorted(side, key=lambda end: array_of(end[0]))) for side in (self.sources, self.targets)
        )
        return _Route(sources, targets, self.label)


class _Expanded:
    def __init__(self, arrow: Arrow, value: object, scope: Scope) -> None:
        self.arrow, self.place = arrow, arrow.place
        self.indices = KeyIndices([whole(node, scope) for node in arrow.nodes], scope)
        self.rate = template(value, self.place, (), scope, self.indices.all, self.indices.repeated)

    def members(self) -> Iterator[tuple[_Route, Positions]]:
        """A flow to or from past the end of a set does not exist, and nor does one that changes nothing."""
        finders = [self.indices.finder(node) for node in self.indices.nodes]
        arrow, found = self.arrow, False
        multiples, cut = [multiple for _, multiple in (*arrow.sources, *arrow.targets)], len(arrow.sources)
        for positions in combinations(self.indices.own):
            names = [name for find in finders if (name := find(positions))]
            ends = tuple(zip(names, multiples, strict=False))
            if len(names) == len(finders) and _net(ends[:cut], ends[cut:]):
                found = True
                yield _Route(ends[:cut], ends[cut:], arrow.label), positions
        if not found and not self.indices.own:
            raise self.place.error("leads from a state to itself. Correct one end.")
        if not found and not any(slot.kind == "add" for node in arrow.nodes for slot in node.args):
            raise self.place.error(
                'leads from each state to itself. Name the second index, as in "S[place] -> S[b in place]".'
            )


def read_flows(table: Mapping[str, object], place: Place, scope: Scope) -> tuple[Flow, ...]:
    keys = [_Expanded(Arrow(key, place), value, scope) for key, value in table.items()]
    routes = {KeyClaim(key, at): route for key in keys for route, at in key.members()}
    claims = narrowest(
        ((route.sorted, claim) for claim, route in routes.items()),
        'Add the two rates under one key, or give each a label, as in "deaths: I ->".',
    )
    flows = []
    for claim in claims.values():
        route, key = routes[claim], claim.key
        notes = key.arrow.key, route.label, key.rate.is_sum, key.arrow.is_two_way
        flows.append(Flow(route.sources, route.targets, key.rate(claim.positions), *notes))
    return tuple(flows)


def with_flows(
    equations: Mapping[str, Formula], flows: Iterable[Flow], states: Iterable[str], place: Place
) -> dict[str, Formula]:
    """Return each state's own equation, plus what flows in, less what flows out."""
    changing: dict[str, list[Flow]] = {}
    for flow in flows:
        for name in flow.changes:
            changing.setdefault(name, []).append(flow)
    return {name: _balance(name, equations.get(name), changing.get(name, ()), place) for name in states}


def new_infections(flows: Sequence[Flow], infected: frozenset[str], place: Place) -> dict[str, Formula]:
    """What infected states gain from the flows that take from uninfected ones.

    Nothing if such a flow also takes from an infected state, since it could then be read in two ways.
    """
    entering: dict[str, list[Flow]] = {}
    for flow in flows:
        losing = {name for name, change in flow.changes.items() if change < 0}
        for name in flow.changes if losing - infected else ():
            if name in infected and name not in losing:
                if losing & infected:
                    return {}
                entering.setdefault(name, []).append(flow)
    return {name: _balance(name, None, gains, place) for name, gains in entering.items()}


def _balance(state: str, own: Formula | None, flows: Sequence[Flow], place: Place) -> Formula:
    if own and not flows:
        return own
    gains, losses = ([flow for flow in flows if sign * flow.changes[state] > 0] for sign in (1, -1))
    inward, outward = ({flow.key: flow for flow in part}.values() for part in (gains, losses))
    text = " + ".join([*([own.text] if own else []), *(_term_text(flow, state) for flow in inward)])
    text += "".join(f" - {_term_text(flow, state)}" for flow in outward)
    text = "-" + text[3:] if text.startswith(" - ") else text or "0"
    names = dict(own.names if own else {})
    for flow in (*inward, *outward):
        names = {**flow.rate.names, **names}
    gained, lost = (
        add_up([abs(flow.changes[state]) * flow.rate.expr for flow in part]) for part in (gains, losses)
    )
    source = Mention(own.source.place if own else place.at(state), text, (0, len(text)))
    return Formula((own.expr if own else ZERO) + gained - lost, source, names)


def _term_text(flow: Flow, state: str) -> str:
    change = flow.changes[state]
    text = f"({flow.rate.text})" if flow.is_sum and change != 1 else flow.rate.text
    return text if abs(change) == 1 else f"{abs(change)} * {text}"
