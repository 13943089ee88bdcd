"""Tables that vary parameters, with each key such as "v[age]" taken apart into its elements."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sweep._errors import Place
from sweep.language._keys import Key, assigned
from sweep.language._sets import Positions, Scope, describe

_ALWAYS_LISTS = ("values", "weights")  # of a choice


@dataclass(frozen=True)
class ElementEntry:
    entry: Any
    place: Place
    array: str | None
    """Its array, if a key gives it together with other elements."""


def by_element(table: Mapping[str, Any], scope: Scope, place: Place) -> dict[str, ElementEntry]:
    """Split a table by flat name. The narrower key wins, and entries may be lists along the sets."""
    prefix = f"{place.key}." if place.key else ""
    entries = {Key(key, place.at(prefix + key), scope): entry for key, entry in table.items()}
    shared = {name for key in entries if key.axes for name in key.elements}
    return {
        name: ElementEntry(
            *_own_entry(entries[claim.key], claim.key, claim.positions),
            claim.key.name if name in shared else None,
        )
        for name, claim in assigned(entries).items()
    }


def one_element(key: str, scope: Scope, place: Place) -> str:
    found = Key(key, place, scope)
    if found.axes or not found.elements:
        raise place.error(
            f'should be one element, such as "{found.array.elements[0] if found.array else key}". '
            f'To move several together, write "{key}" = "level" in [parameters], and put level here.'
        )
    return found.elements[0]


def _own_entry(entry: Any, key: Key, positions: Positions) -> tuple[Any, Place]:
    if key.axes and isinstance(entry, list) and any(isinstance(item, list | dict) for item in entry):
        own = _picked(entry, key, positions)
    elif key.axes and isinstance(entry, dict):
        own = {
            name: _picked(value, key, positions) if _is_along_sets(name, value) else value
            for name, value in entry.items()
        }
    else:
        own = entry
    if own == entry:
        return entry, key.place
    return own, key.place.at(f"{key.place.key} at {describe(key.indices.own, positions)}")


def _is_along_sets(argument: str, value: Any) -> bool:
    return isinstance(value, list) and argument not in _ALWAYS_LISTS


def _picked(items: Any, key: Key, positions: Positions) -> Any:
    for index, axis in key.indices.own.items():
        if not isinstance(items, list) or len(items) != len(axis):
            raise key.place.error(f"needs a list with one entry for each of the {len(axis)} in {axis.set}.")
        items = items[positions[index]]
    return items
