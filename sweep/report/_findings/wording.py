"""Numbers and lists as they are said in a sentence."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sweep.report._positions import dates_of, value_text
from sweep.report._selection import Selection
from sweep.report._terminal.text import number

OVER_THE_GRID = "Over the grid"
_PERIODS = ("hour", "day", "week", "month", "year")


@dataclass(frozen=True)
class Finding:
    text: str
    is_caution: bool = False
    scope: str = ""
    """Where it holds, such as "At u1 = 0"."""


def by_scope(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    """A single cell comes first, then the grid, and last what has no scope."""
    scopes: dict[str, list[Finding]] = {}
    for finding in dict.fromkeys(findings):
        scopes.setdefault(finding.scope, []).append(finding)
    return {
        scope: scopes[scope] for scope in sorted(scopes, key=lambda each: (not each, each == OVER_THE_GRID))
    }


def percent(share: float) -> str:
    """Never rounded to 0% or 100%, which would claim a certainty."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.095 or 0.985 < share < 1 else f"{share:.0%}"


def amount(value: float, unit: str = "") -> str:
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    unit = f"per {unit[2:]}" if unit.startswith("1/") else unit
    if unit in _PERIODS:
        unit += "s" * (value != 1)
    elif value == 1 and unit and not unit.startswith("per "):
        unit = f"({unit})"  # Not "1 people".
    return f"{number(value + 0.0)} {unit}".strip()


def listed(items: Sequence[str], most: int = 6) -> str:
    items = [*items[: most - 1], f"{len(items) - most + 1} others"] if len(items) > most else items
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def named(result: Selection, name: str) -> str:
    return f"{name} ({description})" if (description := result.description(name)) else name


def placed(cell: Selection, text: str, output: str | None = None) -> Finding:
    scopes = ["With the chosen controls"] * (cell.kind == "optimize") + [cell.where(output)]
    scope = ", at ".join(filter(None, scopes))
    return Finding(text, scope=f"At {scope}" if scope and cell.kind == "run" else scope)


def settings(count: int, total: int) -> str:
    if count == total:
        return "both settings" if total == 2 else f"all {total:,} settings"
    if not count:
        return "neither setting" if total == 2 else f"none of the {total:,} settings"
    return f"{count:,} of the {total:,} settings"


def moment(result: Selection, index: int) -> str:
    if dates_of(result.data, "time") is not None:
        return value_text(result.data, "time", index)
    time, unit = float(result.data["time"][index]), result.unit("time")
    return f"{unit} {time:.4g}" if unit in _PERIODS else f"time {time:.4g} {unit}".strip()
