"""Values over periods, from a table or written out. Series and observations are both made from these."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep.tables._cells import Cells, as_text, iso
from sweep.tables._formats.frame import as_cell
from sweep.tables._keys import SeriesKeys
from sweep.tables._labels import Sets
from sweep.tables._timing.labels import is_date, read_labels_of_time
from sweep.tables._timing.periods import Length, Moment, Period
from sweep.tables._timing.reading import RowPeriods, in_unit_of_model

ABSENT = "absent"
"""Among values that are written out, this marks a time that is not on a member's calendar."""


@dataclass(frozen=True)
class Usage:
    """What the model and the study know about a table."""

    time_unit: str = ""
    units: tuple[str, ...] = ()
    """The units that are declared for its values."""
    length: Length | None = None
    """The length of every row's period."""


ANY_USAGE = Usage()


@dataclass(frozen=True, eq=False)
class TimedValues:
    periods: tuple[Period, ...]
    """They rise, and one occurs again for each repeated measurement."""
    values: np.ndarray
    """The axes are the sets and then the periods. NaN is a gap."""
    on_calendar: np.ndarray
    """Whether each member reports for each period, be it with a gap."""
    lines: np.ndarray
    """The line of each value, or 0 if there is no such row."""
    place: Place
    describe: Callable[[int], str]
    dated: str | None = None
    """The end of its period that an instant dates, according to the keys or the heading."""
    are_years: bool = False
    also: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Further columns, arranged like the values."""

    @cached_property
    def times(self) -> tuple[Moment, ...]:
        return tuple(period.time for period in self.periods)

    @property
    def has_dates(self) -> bool:
        return isinstance(self.times[0], datetime)

    @property
    def are_instants(self) -> bool:
        return all(period.is_instant for period in self.periods)

    def where(self, *index: int) -> str:
        line = int(self.lines[index])
        return f"{self.place}: {self.describe(line) if line else as_text(self.times[index[-1]])}"

    def flat(self, array: np.ndarray) -> np.ndarray:
        """Arrange by member, then by period."""
        return array.reshape(-1, len(self.periods))

    def calendars(self) -> Iterator[tuple[list[int], np.ndarray]]:
        """Yield the members that share a calendar, and the positions of its periods."""
        masks, members = self.flat(self.on_calendar), dict[bytes, list[int]]()
        for member, mask in enumerate(masks):
            members.setdefault(mask.tobytes(), []).append(member)
        return ((each, np.flatnonzero(masks[each[0]])) for each in members.values())

    def with_periods(self, change: Callable[[list[Period]], Sequence[Period]]) -> "TimedValues":
        """Replace the distinct periods of each calendar, one for one."""
        moves = []
        for members, columns in self.calendars():
            distinct = list(dict.fromkeys(self.periods[at] for at in columns))
            changed = dict(zip(distinct, change(distinct), strict=True))
            moves.append((members, columns, numbered([changed[self.periods[at]] for at in columns])))
        slots = sorted({slot for _, _, each in moves for slot in each})
        position = {slot: at for at, slot in enumerate(slots)}
        sources = np.full((len(self.flat(self.values)), len(slots)), -1)
        for members, columns, each in moves:
            sources[np.ix_(members, [position[slot] for slot in each])] = columns

        def moved(array: np.ndarray, absent: float) -> np.ndarray:
            found = np.where(sources < 0, absent, np.take_along_axis(self.flat(array), sources, 1))
            return found.reshape(*array.shape[:-1], -1)

        return replace(
            self,
            periods=tuple(period for period, _ in slots),
            values=moved(self.values, math.nan),
            on_calendar=moved(self.on_calendar, False),
            lines=moved(self.lines, 0),
            also={heading: moved(array, math.nan) for heading, array in self.also.items()},
        )

    def listed(self, array: np.ndarray) -> Any:
        """Return an array like the values as lists that JSON holds."""
        cells = np.where(np.isnan(array), np.array(None), array)
        return np.where(self.on_calendar, cells, np.array(ABSENT, dtype=object)).tolist()

    def content(self) -> dict[str, Any]:
        """Return the keys that give these values without a file. Each number among them is real."""
        spelt: Callable[[Any], Any] = iso if self.has_dates else float
        if self.are_instants:
            times = [spelt(time) for time in self.times]
        else:
            times = [[spelt(period.start), spelt(period.end)] for period in self.periods]
        more = {"dated": self.dated, "time_unit": "year" if self.are_years else None}
        return {"times": times, "values": self.listed(self.values)} | {k: v for k, v in more.items() if v}


def numbered(items: Sequence[Any]) -> list[tuple[Any, int]]:
    """Pair each item with the number of times that it has occurred before."""
    seen, found = Counter[Any](), []
    for item in items:
        found.append((item, seen[item]))
        seen[item] += 1
    return found


def written_out(keys: SeriesKeys, place: Place, sets: Sets, usage: Usage) -> TimedValues:
    """Read the lists `times` and `values`."""
    if not keys.times or keys.values is None:
        raise place.error('needs a table, as in file = "weather.csv", or lists of times and values.')
    if needless := [name for name in ("rows", "last_day", "zero") if getattr(keys, name)]:
        raise place.error(f"{needless[0]} is for a file, and this has lists. Remove that key.")
    read = _written_periods(keys, place, usage)
    count = len(read.periods)
    shape = (*(len(labels) for _, labels in sets), count)
    given = np.array(keys.values, dtype=object) if _is_shaped(keys.values, shape) else None
    if given is None or given.shape != shape:
        lists = "".join(
            f"a list for each of the {len(labels)} labels of {name}, with " for name, labels in sets
        )
        raise place.error(f"values should hold {lists}one number for each of the {count} times.")
    on_calendar = np.array([not (isinstance(v, str) and v == ABSENT) for v in given.flat]).reshape(shape)
    cells = [
        math.nan if v is None or v != v else as_cell(v)
        for v in np.where(on_calendar, given, np.array(None)).flat
    ]
    if (wrong := next((c for c in cells if not isinstance(c, float)), None)) is not None:
        raise place.error(f'values holds "{as_text(wrong)[:40]}", which is not a finite number. Correct it.')
    if not on_calendar.any(axis=-1).all():
        raise place.error(f'values holds a list in which all are "{ABSENT}". Fill it in.')
    order = np.array(sorted(range(count), key=read.periods.__getitem__))
    return TimedValues(
        tuple(read.periods[at] for at in order),
        np.array(cells).reshape(shape)[..., order],
        on_calendar[..., order],
        np.broadcast_to(order + 1, shape),
        place,
        "item {}".format,
        keys.dated,
        read.are_years,
    )


def _is_shaped(values: object, shape: tuple[int, ...]) -> bool:
    if not isinstance(values, list | tuple | np.ndarray):
        return not shape
    return bool(shape) and len(values) == shape[0] and all(_is_shaped(each, shape[1:]) for each in values)


def _written_periods(keys: SeriesKeys, place: Place, usage: Usage) -> RowPeriods:
    """Each time is a number, a date, the label of a period, or a pair of its start and its end."""
    times = keys.times or []
    are_pairs = all(isinstance(time, list | tuple) and len(time) == 2 for time in times)
    column = [as_cell(each) for time in times for each in (time if are_pairs else [time])]
    items = [at // (1 + are_pairs) + 1 for at in range(len(column))]
    cells = Cells(["times"], [column], items, place, "item {}".format)
    if not keys.weeks and all(isinstance(cell, float) for cell in column):
        periods = [Period.at(cell) for cell in column]
    elif not keys.weeks and (wrong := [cell for cell in column if not is_date(cell)]):
        raise place.error(f'times holds "{as_text(wrong[0])[:40]}". Give finite numbers only, or dates only.')
    else:
        periods = read_labels_of_time(cells, 0, keys)
    if are_pairs:
        periods = [Period.between(a.start, b.start) for a, b in zip(periods[::2], periods[1::2], strict=True)]
        if backward := [at for at, each in enumerate(periods, 1) if each.end <= each.start]:
            raise place.error(f"item {backward[0]} of times does not end after it starts. Correct it.")
    elif keys.dated == "end":
        periods = [Period.at(each.time) for each in periods]
    return in_unit_of_model(periods, keys, usage.time_unit, cells)
