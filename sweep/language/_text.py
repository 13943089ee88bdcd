"""Model files as TOML. Long lists of numbers go through JSON, which spells them alike and is far faster."""

import json
import re
import uuid
from collections.abc import Callable
from typing import Any

import tomli_w

from sweep._files import parse_toml

_SHORTEST = 1000  # characters
_NUMBERS = re.compile(rf"(?<== )\[[-+0-9.e, \[\]]{{{_SHORTEST},}}\]$", re.MULTILINE)


def as_toml(data: dict[str, Any]) -> str:
    mark, lists = uuid.uuid4().hex, []

    def set_aside(value: Any) -> Any:
        if not isinstance(value, list) or not _NUMBERS.search(f"= {(text := json.dumps(value))}"):
            return value
        lists.append(text)
        return f"{mark}{len(lists) - 1}"

    text = tomli_w.dumps(_mapped(data, set_aside))
    return re.sub(rf'"{mark}(\d+)"', lambda found: lists[int(found[1])], text)


def from_toml(text: str, label: str) -> dict[str, Any]:
    lists: dict[str, Any] = {}

    def set_aside(found: re.Match[str]) -> str:
        lists[mark := uuid.uuid4().hex] = json.loads(found[0])
        return f'"{mark}"'

    try:
        data = parse_toml(_NUMBERS.sub(set_aside, text), label)
        data = _mapped(data, lambda value: lists.pop(value, value) if isinstance(value, str) else value)
    except (ValueError, RecursionError):
        return parse_toml(text, label)
    return parse_toml(text, label) if lists else data  # one that is left was in a comment or a string


def _mapped(table: dict[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {
        key: _mapped(value, change) if isinstance(value, dict) else change(value)
        for key, value in table.items()
    }
