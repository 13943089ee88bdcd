"""Keys such as "I[age, 1]": the elements that each stands for, and which key an element takes."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from kernels.expr import number
from sweep._errors import Place, suggest
from sweep.language._expressions.expansion import Template
from sweep.language._expressions.formula import Formula, Mention
from sweep.language._expressions.syntax import Node
from sweep.language._grammar import template
from sweep.language._sets import (
    MAX_ELEMENTS,
    MOST_NAMED,
    Axis,
    Locator,
    Positions,
    Scope,
    combinations,
    describe,
    locator,
    reference,
)


class KeyIndices:
    """The indices that some references bring in, beside any that are `outer` to them."""

    def __init__(self, nodes: Sequence[Node], scope: Scope, outer: Mapping[str, Axis] | None = None) -> None:
        self.scope, self.outer = scope, dict(outer or {})
        self.own: dict[str, Axis] = {}
        self.repeated: set[str] = set()  # as in C[age, age], where `age` could mean either
        self.nodes = [self._opened(node) for node in nodes]
        if (size := math.prod(map(len, self.own.values()))) > MAX_ELEMENTS:
            raise nodes[0].source.error(f"stands for {size:,} elements, over the limit of {MAX_ELEMENTS:,}.")

    @property
    def all(self) -> dict[str, Axis]:
        return self.outer | self.own

    def _opened(self, node: Node) -> Node:
        slots: list[Node] = []
        seen = set()
        for slot in node.args:
            inner = slot.args[0] if slot.kind == "add" else slot
            name, axis = self.scope.opened(inner) or ("", None)
            if axis and inner.kind == "index" and self.all.get(name, axis).set != axis.set:
                raise slot.source.error(f'"{name}" is already an index over another set. Rename it.')
            if axis and name not in self.outer:
                if name in seen and slot is inner:
                    self.repeated.add(name)
                    name = f"{name} {len(slots) + 1}"
                    slot = replace(slot, kind="name", value=name)
                seen.add(name)
                self.own.setdefault(name, axis)
            slots.append(slot)
        return replace(node, args=tuple(slots))

    def finder(self, node: Node) -> Callable[[Positions], str | None]:
        if (array := self.scope.array(node.value)) is None:
            return lambda _: self.scope.spelling(node.value)
        array.check_indices(node)
        locators = [self.locator(slot, axis) for slot, axis in zip(node.args, array.axes, strict=True)]
        return lambda positions: array.element([each(positions) for each in locators])

    def locator(self, slot: Node, axis: Axis) -> Locator:
        if found := locator(slot, axis, self.all):
            return found
        raise slot.source.error("a key's index is a set, a label in quotes, a position, or a shifted set.")


def whole(node: Node, scope: Scope) -> Node:
    """Give an array's bare name the indices that make it stand for all its elements."""
    array = scope.array(node.value)
    if array is None and node.args:
        raise node.source.error(f'"{node.value}" is not an array. {suggest(node.value, scope.arrays)}')
    if array is None or node.args:
        return node
    slots = (Node("index", node.source, (axis.name, axis.set)) for axis in array.axes)
    return replace(node, kind="element", args=tuple(slots))


class Key:
    """A key of a table. A plain name stands for itself, and an array's name for all its elements."""

    def __init__(self, key: str, place: Place, scope: Scope, outer: Mapping[str, Axis] | None = None) -> None:
        node = whole(reference(key, place), scope)
        self.place, self.scope, self.array = place, scope, scope.array(node.value)
        self.name = self.array.name if self.array else scope.spelling(node.value)
        self.indices = KeyIndices([node], scope, outer)
        self._slots: list[tuple[Axis, Locator]] = []
        if self.array:
            self.array.check_indices(node := self.indices.nodes[0])
            pairs = zip(node.args, self.array.axes, strict=True)
            self._slots = [(axis, self.indices.locator(slot, axis)) for slot, axis in pairs]
        # In "I['65+', 1]", `age` and `stage` still say where the element is.
        sets = [axis.set for axis, _ in self._slots]
        self._implied = {
            axis.set: find
            for axis, find in self._slots
            if sets.count(axis.set) == 1 and axis.set not in self.indices.all
        }
        self.known = self.indices.all | {name: scope.sets[name] for name in self._implied}

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes along which a list or a file gives this key's values."""
        return tuple(self.indices.own.values())

    @property
    def is_whole(self) -> bool:
        """Whether it runs over all of an array, in the array's own order."""
        sets = [axis.set for axis, _ in self._slots]
        is_shifted = any(slot.kind == "add" for slot in self.indices.nodes[0].args)
        return [axis.set for axis in self.axes] == sets and not is_shifted

    def check_nameable(self) -> None:
        if math.prod(map(len, self.axes)) > MOST_NAMED:
            raise self.place.error(
                f"has over {MOST_NAMED:,} elements, so it must be fixed numbers. Put an expression under "
                "[define], and vary a parameter that it uses."
            )

    def members(self, outer: Positions | None = None) -> Iterator[tuple[str, Positions]]:
        if self.array is None:
            yield self.name, dict(outer or {})
            return
        for own in combinations(self.indices.own):
            positions = (outer or {}) | own
            if element := self.array.element([find(positions) for _, find in self._slots]):
                yield element, positions | {name: find(positions) for name, find in self._implied.items()}

    @cached_property
    def elements(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.members())

    def template(self, value: object, terms: Collection[str] = (), scope: Scope | None = None) -> Template:
        return template(value, self.place, terms, scope or self.scope, self.known, self.indices.repeated)

    def filling(self, value: object, terms: Collection[str] = ()) -> Callable[[Positions], Formula]:
        """Return a function that gives each element's formula, from one value or from nested lists."""
        if not isinstance(value, list | tuple) or not self.axes:
            return self.template(value, terms)
        self._check_shape(value, self.axes, "")

        def formula(positions: Positions) -> Formula:
            item: Any = value
            for name in self.indices.own:
                item = item[positions[name]]
            if type(item) in (int, float) and abs(item) < 1e308:
                return Formula(number(item), Mention(self.place, text := str(item), (0, len(text))))
            place = self.place.at(f"{self.place.key} at {describe(self.indices.own, positions)}")
            return template(item, place, terms, self.scope, self.known, self.indices.repeated)(positions)

        return formula

    def _check_shape(self, value: object, axes: Sequence[Axis], where: str) -> None:
        count = len(value) if isinstance(value, list | tuple) else None
        if count != len(axes[0]):
            given = "is not a list" if count is None else f"has {count} entries"
            labels = ", ".join(axes[0].spellings[:12]) + (", ..." if len(axes[0]) > 12 else "")
            raise self.place.error(
                f"{where}{given}, but {axes[0].set} has {len(axes[0])} members. "
                f"Give one for each of {labels}."
            )
        for label, row in zip(axes[0].spellings, value, strict=True) if axes[1:] else ():  # type: ignore[call-overload]
            self._check_shape(row, axes[1:], f"the row {label} ")


@dataclass(frozen=True, eq=False)
class KeyClaim:
    """What one key of a table gives to one element."""

    key: Any  # has a `place` and `indices`
    positions: Positions


def narrowest(
    claims: Iterable[tuple[Any, KeyClaim]], remedy: str = "Remove one, or add a key for what they share."
) -> dict[Any, KeyClaim]:
    """Choose one claim for each element. Of overlapping keys, the one that lies within the others wins."""
    rivals: dict[Any, list[KeyClaim]] = {}
    reach: dict[Any, set[Any]] = {}
    for element, claim in claims:
        rivals.setdefault(element, []).append(claim)
        reach.setdefault(claim.key, set()).add(element)
    chosen, settled = {}, set()

    def breadth(key: Any) -> tuple[int, int]:
        return len(reach[key]), len(key.indices.own)  # the second decides where a set has one member

    for element, among in rivals.items():
        best = chosen[element] = min(among, key=lambda claim: breadth(claim.key))
        for other in among:
            if other is best or (best.key, other.key) in settled:
                continue
            if not (reach[best.key] <= reach[other.key] and breadth(best.key) < breadth(other.key)):
                raise other.key.place.error(
                    f'both this key and "{best.key.place.key}" give {element}, and neither is narrower. '
                    + remedy
                )
            settled.add((best.key, other.key))
    return chosen


def assigned(keys: Iterable[Key], outer: Positions | None = None) -> dict[str, KeyClaim]:
    return narrowest(
        (name, KeyClaim(key, positions)) for key in keys for name, positions in key.members(outer)
    )


def formulas_of(
    table: Mapping[str, object], place: Place, scope: Scope, terms: Collection[str] = ()
) -> dict[str, Formula]:
    """Parse a table of expressions into a formula for each flat name."""
    keys = {Key(key, place.at(key), scope): value for key, value in table.items()}
    fillings = {key: key.filling(value, terms) for key, value in keys.items()}
    return {name: fillings[claim.key](claim.positions) for name, claim in assigned(keys).items()}


def references(keys: Iterable[str], place: Place) -> list[Node]:
    return [reference(key, place.at(key)) for key in keys]
