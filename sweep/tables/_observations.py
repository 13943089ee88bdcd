"""Values at times, with their gaps: what a fit observes, and what a series is made from."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from sweep._errors import Place
from sweep.tables._cells import Cells, as_text, iso, warn
from sweep.tables._columns import Columns, find, sought
from sweep.tables._dates import parse_dates
from sweep.tables._formats.frame import as_cell
from sweep.tables._formats.layout import is_datum
from sweep.tables._keys import FileKeys
from sweep.tables._labels import Entries, Sets, arrange, first_repeat
from sweep.tables._numbers import likely_markers, with_gaps
from sweep.tables._read import read_cells
from sweep.tables._times import Times, first_jump, is_date, read_times, time_columns, with_times_down


class SeriesKeys(FileKeys):
    time: str | list[str] | None = Field(
        default=None, description="The heading of the times or dates, or those of the year, month and day."
    )
    column: str | None = Field(default=None, description="The heading of the values.")
    labels: str | list[str] | None = Field(
        default=None, description="The headings of the columns of labels, in the order of the indices."
    )
    gaps: Literal["refuse", "bridge"] = Field(
        default="refuse", description="Whether to interpolate across missing values and rows."
    )
    times: list[Any] | None = Field(default=None, description="In place of a file: numbers or dates.")
    values: list[Any] | None = Field(default=None, description="In place of a file: one for each time.")


SERIES_KEYS = frozenset(SeriesKeys.model_fields)


@dataclass(frozen=True, eq=False)
class Observations:
    times: Times
    """Strictly rising."""
    values: np.ndarray
    """By the sets, then by time. NaN is a gap."""
    lines: np.ndarray
    """Of each value, or 0 if there is no such row."""
    place: Place
    describe: Callable[[int], str]
    also: Mapping[str, np.ndarray] = field(default_factory=dict)
    missing_rows: str | None = None
    """Where a regular series first skips rows, in words."""

    @property
    def dated(self) -> bool:
        return isinstance(self.times[0], datetime)

    def where(self, *index: int) -> str:
        line = int(self.lines[index])
        return f"{self.place}: {self.describe(line) if line else as_text(self.times[index[-1]])}"

    def content(self) -> dict[str, Any]:
        return plain_content(self.times, self.values)


def plain_content(times: Times, values: np.ndarray) -> dict[str, Any]:
    """The keys that give these values without a file. Each number among them is real."""
    return {
        "times": [iso(time) if isinstance(time, datetime) else time for time in times],
        "values": np.where(np.isnan(values), np.array(None), values).tolist(),
    }


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's values as they lie: by the entries' columns, then by row."""

    cells: Cells
    entries: Entries
    times: Times
    step: np.ndarray
    """The position of each row's time among `times`."""
    values: np.ndarray
    marked: np.ndarray
    """Where a value, though a number, seems to mark a gap."""

    @property
    def slots(self) -> np.ndarray:
        return self.entries.element * len(self.times) + self.step

    def placed(self, values: np.ndarray | Sequence[int], absent: float = math.nan) -> np.ndarray:
        array = np.full(math.prod(self.entries.shape) * len(self.times), absent)
        array[self.slots] = values
        return array.reshape(*self.entries.shape, len(self.times))

    def missing_rows(self) -> str | None:
        if (after := first_jump(self.times)) is None:
            return None
        line = self.cells.where(int(np.argmax(self.step == after)))
        start, end = map(as_text, self.times[after - 1 : after + 1])
        return f"{line}: rows are missing between {start} and {end}"


def read_observations(
    keys: SeriesKeys, folder: Path, place: Place, sets: Sets = (), also: Sequence[str] = ()
) -> Observations:
    """`also` are further headings, of which those that the table has are read."""
    if keys.file is None:
        times, values, items = inline(keys, place, sets)
        return Observations(times, values, np.broadcast_to(items, values.shape), place, "item {}".format)
    rows = read_rows(keys, folder, place, sets, also)
    cells = rows.cells
    if rows.marked.any():
        column, row = np.argwhere(rows.marked)[0]
        fault = f"is taken as a gap, one of {rows.marked.sum()} such. If it is real, set missing = []."
        warn(
            cells.place,
            str(cells.error(row, rows.entries.columns[column], fault)).removeprefix(f"{cells.place}: "),
        )
    further = {heading: find(cells, heading) for heading in _present(cells, also)}
    if further and rows.entries.is_wide:
        raise cells.place.error(
            f'a column "{next(iter(further))}" needs a long table, with a row for each label.'
        )
    return Observations(
        rows.times,
        rows.placed(np.where(rows.marked, np.nan, rows.values)),
        rows.placed(cells.lines, 0),
        cells.place,
        cells.describe,
        {heading: rows.placed(with_gaps(cells, [at], keys)[0]) for heading, at in further.items()},
        rows.missing_rows(),
    )


def _present(cells: Cells, headings: Sequence[str]) -> list[str]:
    """An expression may stand where a heading can, so a single letter must match exactly."""
    return [
        heading
        for heading in headings
        if heading in cells.headings
        or (len(heading) > 1 and any(map(Columns({heading: heading}).recognises, cells.headings)))
    ]


def read_rows(keys: SeriesKeys, folder: Path, place: Place, sets: Sets, also: Sequence[str] = ()) -> Rows:
    if keys.times is not None or keys.values is not None:
        raise place.error("has both a file and times or values. Keep one or the other.")
    cells = read_cells(keys, folder, place, sought(keys.column, keys.time, keys.labels))
    column = keys.column
    if not (keys.time or column) and (long := with_times_down(cells)):
        cells, column, when = long, long.headings[-1], [len(long.headings) - 2]
    else:
        if not (keys.time or column or keys.labels) and cells.header_line and is_datum(cells.headings[0]):
            cells = cells.unheaded()
        when = time_columns(cells, keys.time, column)
    spoken_for = [*when, *(at for at, heading in enumerate(cells.headings) if heading in also)]
    entries = arrange(cells, sets, column, keys.labels, spoken_for)
    if entries.columns[0] in when:
        raise place.error(f'"{column}" cannot hold both the times and the values. Correct time or column.')
    moments = read_times(cells, when, keys)
    times: Any = tuple(sorted(set(moments)))
    position = {time: at for at, time in enumerate(times)}
    values = np.array(with_gaps(cells, entries.columns, keys))
    marked = np.array([likely_markers(each, keys) for each in values])
    rows = Rows(cells, entries, times, np.array([position[moment] for moment in moments]), values, marked)
    if repeat := first_repeat(rows.slots):
        again, first = (at % len(moments) for at in repeat)
        of = "" if entries.is_wide or not sets else f" for {entries.describe(entries.element[0, again])}"
        raise cells.place.error(
            f"{cells.where(again)} repeats the time {as_text(moments[again])}{of}, "
            f"after {cells.where(first)}. Keep one row for each time."
        )
    known = np.isfinite(rows.placed(np.where(marked, np.nan, values))).reshape(-1, len(times)).any(axis=1)
    if not known.any():
        raise cells.place.error(f"column {cells.name(entries.columns[0])} has no values. Fill it in.")
    if (absent := np.setdiff1d(np.arange(known.size), entries.element)).size:
        raise cells.place.error(f"there is no row for {entries.describe(absent[0])}. Add its rows.")
    return rows


def inline(keys: SeriesKeys, place: Place, sets: Sets) -> tuple[Times, np.ndarray, np.ndarray]:
    """Times and values that are written out, sorted by time, and the item that each was."""
    if not keys.times or keys.values is None:
        raise place.error('needs a table, as in file = "weather.csv", or lists of times and values.')
    moments = _inline_times(keys, place)
    shape = (*(len(labels) for _, labels in sets), len(moments))
    given = np.array(keys.values, dtype=object) if _is_shaped(keys.values, shape) else None
    if given is None or given.shape != shape:
        lists = "".join(
            f"a list for each of the {len(labels)} labels of {name}, with " for name, labels in sets
        )
        raise place.error(f"values should hold {lists}one number for each of the {len(moments)} times.")
    cells = [math.nan if value is None or value != value else as_cell(value) for value in given.flat]
    if (wrong := next((c for c in cells if not isinstance(c, float)), None)) is not None:
        raise place.error(f'values holds "{as_text(wrong)[:40]}", which is not a finite number. Correct it.')
    order = np.array(sorted(range(len(moments)), key=moments.__getitem__))
    times = tuple(moments[at] for at in order)
    if twice := [time for time, before in zip(times[1:], times, strict=False) if time == before]:
        raise place.error(f"times holds {as_text(twice[0])} twice. Keep one value for each time.")
    return times, np.array(cells).reshape(shape)[..., order], order + 1


def _is_shaped(values: object, shape: tuple[int, ...]) -> bool:
    if not isinstance(values, list | tuple | np.ndarray):
        return not shape
    return bool(shape) and len(values) == shape[0] and all(_is_shaped(each, shape[1:]) for each in values)


def _inline_times(keys: SeriesKeys, place: Place) -> list[Any]:
    cells = [as_cell(time) for time in keys.times or ()]
    if all(isinstance(cell, float) for cell in cells):
        return cells
    if wrong := [cell for cell in cells if not is_date(cell)]:
        raise place.error(f'times holds "{as_text(wrong[0])[:40]}". Give finite numbers only, or dates only.')
    texts = [cell if isinstance(cell, datetime) else as_text(cell) for cell in cells]
    return parse_dates(texts, keys.date_order, lambda at, fault: place.error(f'times: "{texts[at]}" {fault}'))
