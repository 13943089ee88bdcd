"""What a plot puts on its axes when the caller does not say, and how they are labelled."""

from collections.abc import Collection
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from sweep._errors import suggest
from sweep.report._plots import canvas
from sweep.report._plots.calendar import calendar_ticks
from sweep.report._positions import dates_of, is_labels, spread
from sweep.report._selection import Selection

_MOST_TICKS, _MOST_LABELS = 7, 16


def choose_axis(result: Selection, output: str, name: str | None, taken: Collection[str | None] = ()) -> str:
    """Check the axis that was named, or choose the longest. Numbers go before labels."""
    free = [axis for axis in result.axes(output) if axis not in taken]
    if not free:
        raise result.error(
            f'this plot needs {"another" if any(taken) else "an"} axis, and "{output}" has none left. '
            "Add a [grid] key with several values, or fix fewer."
        )
    if name is not None and name not in free:
        raise result.error(f'"{output}" cannot be plotted along "{name}". {suggest(name, free)}')
    return name or max(
        reversed(free), key=lambda axis: (not is_labels(result.data[axis]), result.data.sizes[axis])
    )


def choose_level(result: Selection, output: str, level: float | None) -> Selection:
    """Fix one of an output's thresholds, by default the lowest."""
    levels = result.levels(output)
    matches = np.isclose(levels, levels[0] if level is None else level, rtol=1e-9, atol=0)
    if not matches.any():
        stored = ", ".join(f"{each:g}" for each in levels)
        raise result.error(f'{level:g} is not a threshold of "{output}". Choose from: {stored}.')
    return result.at_level(output, int(matches.argmax()))


def in_order(result: Selection, name: str, most: int) -> Selection:
    """Sort the values of one axis, and thin them evenly to at most `most`."""
    order = np.argsort(places(result, name))
    if len(order) <= most and (np.diff(order) > 0).all():
        return result
    return result.isel({name: order[spread(len(order), most)].tolist()})


def places(result: Selection, name: str) -> np.ndarray:
    """Give the positions at which the values of an axis are drawn. Labels keep their order."""
    values = result.data[name].values
    return np.arange(len(values), dtype=float) if is_labels(values) else values


def some_of(shown: Selection, whole: Selection, name: str | None) -> str:
    """A note, if labels were left out. Between numbers a reader can guess what is missing."""
    if name is None or not is_labels(whole.data[name]) or shown.data.sizes[name] == whole.data.sizes[name]:
        return ""
    return f"{shown.data.sizes[name]} of {whole.data.sizes[name]:,} in {name}"


def fix_others(result: Selection, output: str, keep: Collection[str | None]) -> Selection:
    """Other grid keys take their first value, and a series its last time."""
    result = result.of(output).first(keep)
    return result.isel({"time": -1}) if result.is_series(output) and "time" not in keep else result


def key_axis(
    ax: Axes, which: Literal["x", "y"], result: Selection, name: str, is_small: bool = False
) -> None:
    """Give an axis the ticks and the label of a grid key, a set or time."""
    values, axis = result.data[name].values, getattr(ax, f"{which}axis")
    if is_labels(values):
        shown = spread(len(values), _MOST_LABELS // (2 if is_small else 1))
        texts = [canvas.plain(values[index], 14) for index in shown]
        is_tight = which == "x" and len(texts) * (max(map(len, texts)) + 1) > (16 if is_small else 42)
        axis.set_ticks(
            shown, texts, **({"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_tight else {})
        )
        return canvas.label(axis, name, is_small=is_small)
    if dates_of(result.data, name) is not None and (calendar := result.study.clock.calendar):
        calendar_ticks(axis, calendar, 3 if is_small else 6)
        return canvas.label(axis, "date" if name == "time" else name, "", result.description(name), is_small)
    is_round = len(values) <= _MOST_TICKS and all(np.isclose(float(f"{v:.3g}"), v, 1e-12, 0) for v in values)
    canvas.scale(ax, which, canvas.is_geometric(values), preferred=values if is_round else ())
    canvas.label(axis, name, result.unit(name), result.description(name), is_small)


def at_note(where: str, *more: str) -> str:
    return "; ".join(filter(None, [where and f"at {where}", *more]))
