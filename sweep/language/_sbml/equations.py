"""A network of reactions and rules as states, parameters, definitions and flows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from sweep._errors import Place
from sweep.language._sbml.maths import ONE, TIME, ZERO, Maths, call, name, number, quotient, total
from sweep.language._sbml.network import Network, Reaction, SbmlEvent, Symbol

_LARGEST_MULTIPLE = 10**9


@dataclass(frozen=True)
class Transfer:
    """A part of what a reaction does: a loss, a gain, or both at one rate. An empty end is outside."""

    reaction: str
    source: str
    target: str
    rate: Maths


@dataclass(frozen=True)
class WholeReaction:
    """A reaction that is one flow: it changes states of one volume, each by a whole number."""

    changes: Mapping[str, int]
    rate: Maths

    @property
    def arrow(self) -> str:
        left, right = (
            " + ".join(
                f"{abs(n)} {state}".removeprefix("1 ") for state, n in self.changes.items() if sign * n > 0
            )
            for sign in (-1, 1)
        )
        return f"{left} -> {right}".strip()


class NetworkEquations:
    def __init__(self, network: Network, place: Place) -> None:
        self.network, self._place = network, place
        self._set_by_events = {each for event in network.events.values() for each in event.changes}
        self.amounts = {
            each: self._hold_amount(each) for each in list(network.symbols) if self._dilutes(each)
        }
        symbols = network.symbols
        self.transfers = [
            transfer for each in network.reactions.items() for transfer in self._transfers(*each)
        ]
        self.flows = {k: flow for k, each in network.reactions.items() if (flow := self._as_flow(each))}
        self.definitions = {k: each.assignment for k, each in symbols.items() if each.assignment}
        self.definitions |= {k: each.rate for k, each in network.reactions.items()}
        self._set_by_events |= {self.amounts[each] for each in self._set_by_events & self.amounts.keys()}
        self._starts: dict[str, Maths] = {}
        self._changing: dict[str, bool] = {}
        self.states = [
            key
            for key, each in symbols.items()
            if not each.assignment and (each.rate or each.reacts or self._is_held(key))
        ]

    def _dilutes(self, species: str) -> bool:
        """Tell whether a species lies in a changing volume, where reactions and events act on its amount."""
        symbol = self.network.symbols[species]
        return self._has_changing_volume(symbol) and not (symbol.assignment or symbol.rate)

    def _has_changing_volume(self, symbol: Symbol) -> bool:
        home = self.network.symbols.get(symbol.volume)
        return bool(home and (home.assignment or home.rate or symbol.volume in self._set_by_events))

    def _hold_amount(self, species: str) -> str:
        symbols, amount = self.network.symbols, self.network.new_name(f"{species}_amount")
        symbol, size = symbols[species], name(symbols[species].volume)
        start = symbol.start
        if start and start != ZERO:
            start = start.args[0] if start.op == "/" and start.args[1] == size else call("*", start, size)
        symbols[amount] = replace(symbol, start=start, volume="", title=f"amount of {species}")
        symbols[species] = replace(symbol, assignment=call("/", name(amount), size))
        return amount

    def _as_flow(self, reaction: Reaction) -> WholeReaction | None:
        """Return the reaction as one flow, or None.

        Split into several, its parts would jump apart by chance.
        """
        net: dict[str, float] = {}
        for species, count, sign in reaction.changes:
            if count.op != "number":
                return None
            state = self.amounts.get(species, species)
            net[state] = net.get(state, 0) + sign * float(count.value)
        net = {state: change for state, change in net.items() if change}
        symbols = [self.network.symbols[state] for state in net]
        is_whole = all(change.is_integer() and abs(change) <= _LARGEST_MULTIPLE for change in net.values())
        if (
            not is_whole
            or len({each.volume for each in symbols}) != 1
            or any(each.factor != ONE for each in symbols)
        ):
            return None
        rate = quotient(reaction.rate, name(symbols[0].volume)) if symbols[0].volume else reaction.rate
        return WholeReaction({state: int(change) for state, change in net.items()}, rate)

    def own_rate(self, state: str, transfers: Iterable[Transfer]) -> Maths:
        """Return the state's rate rule, plus what these transfers do to it."""
        parts = [
            t.rate if t.target == state else call("neg", t.rate)
            for t in transfers
            if state in (t.source, t.target)
        ]
        return total([self.network.symbols[state].rate or ZERO, *parts])

    def _transfers(self, label: str, reaction: Reaction) -> Iterator[Transfer]:
        """Split a reaction into losses and gains. A loss and a gain at the same rate are one transfer."""
        counts: dict[tuple[str, Maths], float] = {}
        for species, count, sign in reaction.changes:
            factor, size = (ONE, float(count.value)) if count.op == "number" else (count, 1)
            key = (self.amounts.get(species, species), factor)
            counts[key] = counts.get(key, 0) + sign * size
        rates: dict[tuple[str, bool], list[Maths]] = {}
        for (state, factor), net in counts.items():
            if net:
                symbol = self.network.symbols[state]
                rate = call("*", symbol.factor, number(abs(net)), factor, reaction.rate)
                rates.setdefault((state, net > 0), []).append(
                    quotient(rate, name(symbol.volume)) if symbol.volume else rate
                )
        gains = {state: total(each) for (state, is_gain), each in rates.items() if is_gain}
        for (source, is_gain), each in rates.items():
            if not is_gain:
                rate = total(each)
                target = next(
                    (state for state, gain in gains.items() if gain == rate and state != source), ""
                )
                gains.pop(target, None)
                yield Transfer(label, source, target, rate)
        yield from (Transfer(label, "", target, rate) for target, rate in gains.items())

    def running(self, formula: Maths, asking: tuple[str, ...] = ()) -> Maths:
        """Return the formula with each rateOf written out."""
        return formula.rewritten(lambda x: self._rate_of(x.args[0], asking) if x.op == "rateOf" else x)

    def _rate_of(self, subject: Maths, asking: tuple[str, ...]) -> Maths:
        key = str(subject.value)
        if subject.op != "name" or key in asking or (key in self.definitions and key not in self.amounts):
            raise self._place.error(
                f"has rateOf({subject}), which episweep supports only for a state or a constant, and not "
                "within that rate itself. Write the rate out."
            )
        symbol = self.network.symbols[key]
        if key in self.amounts:
            size = name(symbol.volume)
            dilution = call("neg", call("*", subject, call("rateOf", size)))
            rate = call("/", call("+", call("rateOf", name(self.amounts[key])), dilution), size)
        else:
            rate = self.own_rate(key, self.transfers)
        return self.running(rate, (*asking, key))

    def _varies(self, formula: Maths) -> bool:
        return any(
            x == TIME or (x.op == "name" and self._is_changing(str(x.value)))
            for x in self.running(formula).nodes()
        )

    def _is_changing(self, key: str) -> bool:
        if key not in self._changing:
            symbol = self.network.symbols.get(key)
            if key in self.definitions:
                self._changing[key] = self._varies(self.definitions[key])
            else:
                assert symbol
                is_moved = bool(symbol.rate) or symbol.reacts or key in self._set_by_events
                self._changing[key] = is_moved or self._is_held(key)
        return self._changing[key]

    def _is_held(self, key: str) -> bool:
        """Tell whether a constant copies the start of what changes, which a parameter would follow."""
        return bool(self.network.symbols[key].start) and self._varies(self.start(key))

    def start(self, key: str) -> Maths:
        """Return a symbol's formula at the start. Definitions that change later are written out in it."""
        if key not in self._starts:
            if (formula := self.definitions.get(key) or self.network.symbols[key].start) is None:
                raise self._place.error(f'"{key}" has no value. Give it one in the file.')

            def at_start(x: Maths) -> Maths:
                other = str(x.value)
                if x.op == "name" and other in self.definitions and self._is_changing(other):
                    return self.start(other)
                return ZERO if x == TIME else x

            self._starts[key] = self.running(formula).rewritten(at_start)
        return self._starts[key]

    def changes(self, event: SbmlEvent) -> dict[str, Maths]:
        """Return what an event sets. One that changes a volume leaves the amounts in it alone."""
        direct = {key: self.running(formula) for key, formula in event.changes.items()}
        changes = {}
        for key, symbol in self.network.symbols.items():
            size = name(symbol.volume)
            if key in direct and key in self.amounts:
                changes[self.amounts[key]] = call("*", direct[key], size)
            elif symbol.rate and self._has_changing_volume(symbol) and (after := self._after(size, direct)):
                changes[key] = call("/", call("*", direct.get(key, name(key)), size), after)
            elif key in direct:
                changes[key] = direct[key]
        return changes

    def _after(self, formula: Maths, changes: Mapping[str, Maths]) -> Maths | None:
        """Return the formula as it is after the changes, or None if they do not reach it."""
        whole = self.written_out(formula, lambda key: key not in changes)
        if whole.names.isdisjoint(changes):
            return None
        return whole.rewritten(lambda x: changes.get(str(x.value), x) if x.op == "name" else x)

    def written_out(self, formula: Maths, wanted: Callable[[str], bool] = bool) -> Maths:
        def meaning(x: Maths) -> Maths:
            key = str(x.value)
            is_defined = x.op == "name" and key in self.definitions and wanted(key)
            return self.written_out(self.definitions[key], wanted) if is_defined else x

        return self.running(formula).rewritten(meaning)
