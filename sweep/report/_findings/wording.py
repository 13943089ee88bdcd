"""Names, places and times as they are said in a sentence."""

from sweep._words import PERIODS
from sweep.report._positions import dates_of, value_text
from sweep.report._section import Finding
from sweep.report._selection import Selection


def named(result: Selection, name: str) -> str:
    return f"{name} ({description})" if (description := result.description(name)) else name


def placed(cell: Selection, text: str, output: str | None = None, is_key: bool = False) -> Finding:
    """A finding whose scope is the cell that it is about."""
    scope = f"At {where}" if (where := cell.where(output)) else ""
    if cell.study.policy:
        scope = f"With the chosen controls{where and f', at {where}'}"
    return Finding(text, scope=scope, is_key=is_key)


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
    return f"{unit} {time:.4g}" if unit in PERIODS else f"time {time:.4g} {unit}".strip()
