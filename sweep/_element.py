"""The name of one element of an array, such as I['young', 2]. It is written and taken apart only here."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

Label = str | int

_APOSTROPHES = "'\u2018\u2019"  # the parser reads all three as '
_LABEL = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]*?))\s*(?:,|\Z)""")


class Element(NamedTuple):
    """An array's name and one label for each of its sets. A plain name has no labels.

    A label is an int only in a set that counts from 1, where it is also the position. `str` gives the
    spelling that model files, studies and the API all read.
    """

    array: str
    labels: tuple[Label, ...] = ()

    def __str__(self) -> str:
        return indexed(self.array, map(spell_label, self.labels))

    @classmethod
    def parse(cls, text: str) -> "Element":
        """Read a flat name or a column's heading. Labels may have either kind of quotes, or none.

        The sets in a key such as "I[age]" come back as labels. `language._keys.Key` resolves such keys.
        """
        if not has_indices(text):
            return cls(text.strip())
        inside = text.partition("[")[2].rstrip().removesuffix("]")
        found = [match for match in _LABEL.finditer(inside) if match.start() < len(inside)]
        return cls(array_of(text), tuple(map(_read_label, found)))


def _read_label(match: re.Match[str]) -> Label:
    if match[3] is None:
        return match[2] if match[1] is None else match[1]
    return int(match[3]) if re.fullmatch(r"[1-9][0-9]{0,17}", match[3]) else match[3]


def array_of(name: str) -> str:
    """Return the array that an element or a key belongs to. A plain name is returned as it is."""
    return name.partition("[")[0].strip()


def has_indices(name: str) -> bool:
    return "[" in name


def with_array(name: str, array: str) -> str:
    """Put another array's name before the same indices: ("cases[age]", "size") gives "size[age]"."""
    return array + "".join(name.partition("[")[1:])


def indexed(array: str, indices: Iterable[str]) -> str:
    """Write a key from indices that are already text, such as the names of sets."""
    inside = ", ".join(indices)
    return f"{array}[{inside}]" if inside else array


def spell_label(label: Label) -> str:
    if isinstance(label, int):
        return str(label)
    return f'"{label}"' if any(mark in label for mark in _APOSTROPHES) else f"'{label}'"


def set_labels(members: Iterable[object]) -> tuple[Label, ...]:
    """Return the labels that elements have in a set, given all its members, as in a result's coordinate."""
    texts = tuple(map(str, members))
    counts = range(1, len(texts) + 1)
    return tuple(counts) if texts == tuple(map(str, counts)) else texts


def elements_of(array: str, sets: Sequence[Iterable[object]]) -> Iterator[Element]:
    """Yield an array's elements in the order of `numpy.ndindex`, given the members of each of its sets."""
    return (Element(array, labels) for labels in itertools.product(*map(set_labels, sets)))
