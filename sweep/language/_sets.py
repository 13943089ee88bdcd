"""Sets, the arrays over them, and the keys that pick their elements. Each element has a flat name."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kernels.expr import Expr
from sweep._element import Label, has_indices, indexed, set_labels, spell_label
from sweep._errors import Place, suggest
from sweep.language._expressions.formula import Mention, spelling
from sweep.language._expressions.syntax import Node, Parser, plain_text

MAX_ELEMENTS = 300_000  # of one array
# Graphs need memory with the square of the number of names, so a large array's elements go without.
LARGEST_LISTED = 1000
MOST_NAMED = 10_000

Positions = dict[str, int]  # where each index stands, from 0
Locator = Callable[[Positions], int]


@dataclass(frozen=True)
class Axis:
    name: str  # of the dimension: the set's, except for a second index over one set
    set: str
    labels: tuple[Label, ...]

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def is_counted(self) -> bool:
        return self.labels == tuple(range(1, len(self) + 1))

    @cached_property
    def positions(self) -> dict[str, int]:
        return {plain_text(str(label)): position for position, label in enumerate(self.labels)}

    @cached_property
    def spellings(self) -> tuple[str, ...]:
        """The labels, spelt as they are in a key."""
        return tuple(map(spell_label, set_labels(self.labels)))

    def position(self, label: str, source: Mention | Place) -> int:
        if (found := self.positions.get(plain_text(label))) is None:
            raise source.error(f'"{label}" is not a label of {self.set}. {suggest(label, self.positions)}')
        return found


@dataclass(frozen=True)
class SetArray:
    name: str
    axes: tuple[Axis, ...]
    role: str  # state, parameter, definition, output or event
    place: Place = field(compare=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @cached_property
    def elements(self) -> tuple[str, ...]:
        """The flat names, in C order."""
        labels = itertools.product(*(axis.spellings for axis in self.axes))
        return tuple(indexed(self.name, each) for each in labels)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.elements)}

    def __str__(self) -> str:
        return indexed(self.name, (axis.set for axis in self.axes))

    @property
    def key(self) -> str:
        """A key for all its elements, with a name for each index, such as "C[age, b in age]"."""
        return indexed(self.name, (a.set if a.name == a.set else f"{a.name} in {a.set}" for a in self.axes))

    def element(self, positions: Iterable[int]) -> str | None:
        return None if (flat := self.position(positions)) is None else self.elements[flat]

    def position(self, positions: Iterable[int]) -> int | None:
        """Return an element's place in C order, or None if it lies past either end of a set."""
        flat = 0
        for position, axis in zip(positions, self.axes, strict=True):
            if not 0 <= position < len(axis.labels):
                return None
            flat = flat * len(axis.labels) + position
        return flat

    def check_indices(self, node: Node) -> None:
        if len(node.args) != len(self.axes):
            count = f"{len(self.axes)} {'index' if len(self.axes) == 1 else 'indices'}"
            whole = "" if node.args else f", or sum({self.name}) for the total"
            raise node.source.error(f'"{self.name}" takes {count}. Write {self}{whole}.')


def check_name(name: str, place: Place) -> None:
    if name == "t":
        raise place.error('"t" is time. Choose another name.')
    if not isinstance(name, str) or not name.isidentifier():
        raise place.error("is not a valid name. Use letters, digits and _, and start with a letter.")


def read_set(name: str, labels: object, place: Place) -> Axis:
    check_name(name, place)
    is_list = isinstance(labels, list | tuple) and all(type(label) in (str, int) for label in labels)
    if not isinstance(labels, int | list | tuple) or not (is_list or type(labels) is int):
        raise place.error(
            'should be a count, a list of labels such as ["young", "old"], or a file\'s column.'
        )
    size = labels if isinstance(labels, int) else len(labels)
    if not 0 < size <= MAX_ELEMENTS:
        raise place.error(f"has {size:,} members. Give it from 1 to {MAX_ELEMENTS:,}.")
    members = range(1, size + 1) if isinstance(labels, int) else labels
    if [str(member) for member in members] == [str(k + 1) for k in range(size)]:
        members = range(1, size + 1)
    whole = all(isinstance(member, int) and abs(member) < 2**63 for member in members)
    axis = Axis(name, name, tuple(members if whole else map(str, members)))  # type: ignore[arg-type]
    for text, count in Counter(plain_text(str(label)) for label in axis.labels).items():
        if count > 1:
            raise place.error(f'has the label "{text}" twice. Give each once.')
        if not text or not text.isprintable() or ("'" in text and '"' in text):
            raise place.error(
                f"cannot have the label {text!r}. Use plain text, with one kind of quote at most."
            )
    return axis


def reference(key: str, place: Place) -> Node:
    """Return the name and indices of a key such as "I[age, 1]"."""
    if not isinstance(key, str) or not has_indices(key):
        check_name(key, place)
        return Node("name", Mention(place, key, (0, len(key))), key)
    parser = Parser(key, place)
    try:
        node = parser.reference()
        parser.finish("the end of the key")
    except ValueError as error:
        first, *rest = str(error).split("\n")
        raise type(error)("\n".join([f"{first} Labels go in quotes, as in v['65+'].", *rest])) from None
    check_name(node.value, place)
    return node


def combinations(indices: Mapping[str, Axis]) -> Iterator[Positions]:
    for positions in itertools.product(*(range(len(axis)) for axis in indices.values())):
        yield dict(zip(indices, positions, strict=True))


def describe(indices: Mapping[str, Axis], positions: Positions) -> str:
    return ", ".join(f"{name} = {axis.spellings[positions[name]]}" for name, axis in indices.items())


def locator(node: Node, axis: Axis, indices: Mapping[str, Axis]) -> Locator | None:
    """Return a function that finds a label, a position or a shifted index. Other arithmetic gives None."""
    if node.kind in ("label", "date", "number"):
        fixed = _fixed_position(node, axis)
        return lambda _: fixed
    if node.kind in ("name", "index"):
        name = node.value if node.kind == "name" else node.value[0]
        if name not in indices:
            raise node.source.error(_not_an_index(name, axis))
        if indices[name].set == axis.set:
            return lambda positions: positions[name]
        if axis.is_counted or not indices[name].positions.keys() <= axis.positions.keys():
            raise node.source.error(_other_set(name, indices[name], axis))
        matched = [axis.positions[label] for label in indices[name].positions]
        return lambda positions: matched[positions[name]]
    if node.kind == "add" and [arg.kind for arg in node.args] == ["name", "number"]:
        name, step = node.args[0].value, float(node.value[0] + node.args[1].value)
        if name in indices and indices[name].set != axis.set:
            raise node.source.error(_other_set(name, indices[name], axis))
        if name in indices and step.is_integer():
            return lambda positions: positions[name] + int(step)
    return None


def _fixed_position(node: Node, axis: Axis) -> int:
    if node.kind != "number":
        return axis.position(node.value, node.source)
    position = float(node.value) - 1
    if axis.positions.get(node.value, position) != position:
        raise node.source.error(
            f"a number here is a position, but {axis.set} also has the label {node.value}. "
            f"Write the label that you mean in quotes, as in '{node.value}'."
        )
    if not (position.is_integer() and 0 <= position < len(axis)):
        raise node.source.error(f"{axis.set} has no position {node.value}. Give one from 1 to {len(axis)}.")
    return int(position)


def _other_set(name: str, own: Axis, axis: Axis) -> str:
    return f'"{name}" runs over {own.set}, but this index is over {axis.set}. Check the order of the indices.'


def _not_an_index(name: str, axis: Axis) -> str:
    if name in axis.positions:
        return f"a label goes in quotes. Write '{name}'."
    return (
        f'"{name}" is not an index here. Name it in the key, as in "x[{axis.set}]", '
        f"or sum over it, as in sum(... for {name} in {axis.set})."
    )


@dataclass(frozen=True, eq=False)
class Scope:
    """The sets and arrays that keys and expressions may use."""

    sets: Mapping[str, Axis] = field(default_factory=dict)
    arrays: Mapping[str, SetArray] = field(default_factory=dict)
    events: Mapping[str, SetArray] = field(default_factory=dict)  # their names are apart from all others
    roles: Mapping[str, str] = field(default_factory=dict)  # of all names, whether of arrays or not
    tables: Mapping[str, np.ndarray] = field(default_factory=dict)  # numbers to use in place of elements
    inline: Mapping[str, Sequence[Expr | None]] = field(default_factory=dict)  # and expressions, in C order

    @property
    def of_events(self) -> "Scope":
        return Scope(self.sets, self.events)

    def with_sets(self, sets: Mapping[str, object], place: Place) -> "Scope":
        new = {name: read_set(name, labels, place.at(name)) for name, labels in sets.items()}
        for name, axis in new.items():
            if name in self.roles or self.sets.get(name, axis) != axis:
                raise place.at(name).error("the model already uses this name. Choose another.")
        return replace(self, sets={**self.sets, **new})

    def spelling(self, name: str) -> str:
        return spelling(name, self.roles)

    def array(self, name: str) -> SetArray | None:
        return self.arrays.get(spelling(name, self.arrays))

    def set(self, name: str, source: Mention) -> Axis:
        if name not in self.sets:
            raise source.error(f'"{name}" is not in [sets]. {suggest(name, self.sets)}')
        return self.sets[name]

    def opened(self, slot: Node) -> tuple[str, Axis] | None:
        """Return the index that this part of a key brings in, if it does."""
        if slot.kind == "index":
            return slot.value[0], self.set(slot.value[1], slot.source)
        return (
            (slot.value, self.sets[slot.value]) if slot.kind == "name" and slot.value in self.sets else None
        )

    def declaring(self, references: Iterable[Node], role: str) -> "Scope":
        """Return a scope that also has the arrays that these keys are the first to name."""
        new: dict[str, list[Node]] = {}
        roles: dict[str, str] = {}
        for node in references:
            if node.value in self.sets:
                raise node.source.place.error(f'"{node.value}" is also in [sets]. Rename one of the two.')
            if self.spelling(node.value) not in self.roles and not self.array(node.value):
                roles[node.value] = role
                if node.args:
                    new.setdefault(node.value, []).append(node)
        arrays = {name: self._declared(nodes, role) for name, nodes in new.items()}
        return (
            replace(self, arrays={**self.arrays, **arrays}, roles={**self.roles, **roles}) if roles else self
        )

    def _declared(self, nodes: list[Node], role: str) -> SetArray:
        first = nodes[0]
        axes: list[Axis] = []
        for place in range(len(first.args)):
            slots = [node.args[place] for node in nodes if len(node.args) == len(first.args)]
            opened = [found for slot in slots if (found := self.opened(slot))]
            name, axis = max(opened, key=lambda each: len(each[1])) if opened else self._implied(slots)
            if earlier := sum(other.set == axis.set for other in axes):
                is_free = name not in self.sets and all(other.name != name for other in axes)
                axis = replace(axis, name=name if is_free else f"{axis.set}{earlier + 1}")
            axes.append(axis)
        if (size := math.prod(map(len, axes))) > MAX_ELEMENTS:
            raise first.source.error(
                f"has {size:,} elements, over the limit of {MAX_ELEMENTS:,}. Use smaller sets."
            )
        return SetArray(first.value, tuple(axes), role, first.source.place)

    def _implied(self, slots: list[Node]) -> tuple[str, Axis]:
        """Return the one set that has all the labels of an array that is given element by element."""
        labels = {slot.value if slot.kind in ("label", "number") else None for slot in slots}
        fitting = [axis for axis in self.sets.values() if labels <= axis.positions.keys()]
        if len(fitting) == 1:
            return fitting[0].name, fitting[0]
        if slots[0].kind == "name":
            self.set(slots[0].value, slots[0].source)
        raise slots[0].source.error(
            "nothing says which set this index runs over. Add a key that names the set, for the whole array."
        )
