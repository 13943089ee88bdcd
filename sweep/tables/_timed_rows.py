"""Reading a table whose rows have times: which member and period each of its values belongs to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from sweep._errors import InputError, Place
from sweep.tables._cells import Cells, as_text, warn
from sweep.tables._columns import check_unit, find, sought
from sweep.tables._formats.layout import is_datum
from sweep.tables._keys import SeriesKeys
from sweep.tables._labels import Entries, Sets, arrange
from sweep.tables._numbers import likely_markers, with_gaps
from sweep.tables._picking import picking_advice, refuse_totals, telling_column
from sweep.tables._read import read_cells
from sweep.tables._steps import CalendarStep
from sweep.tables._timed import TimedValues, Usage, numbered
from sweep.tables._timing.columns import VALUES, time_columns, with_times_down
from sweep.tables._timing.headings import says_end, says_start, unit_named
from sweep.tables._timing.labels import is_date
from sweep.tables._timing.members import calendars
from sweep.tables._timing.periods import JUMP, Moment, Period, covered, first_jump, is_about, spacing
from sweep.tables._timing.reading import read_periods


@dataclass(frozen=True, eq=False)
class TimedRows:
    """A table's values as they lie: by the entries' columns, then by row."""

    cells: Cells
    entries: Entries
    time_columns: list[int]
    periods: list[Period]
    values: np.ndarray
    marked: np.ndarray
    """Where a value, though a number, seems to mark a gap."""
    dated: str | None
    are_years: bool

    @property
    def members(self) -> list[int]:
        """The member of each row; in a wide table, the first of its members."""
        members: list[int] = self.entries.element[0].tolist()
        return members

    @property
    def time_heading(self) -> str:
        return self.cells.headings[self.time_columns[0]] if len(self.time_columns) == 1 else ""

    def repeats(self) -> list[list[int]]:
        """Return the groups of rows that have the same member and time."""
        groups: dict[tuple[int, Moment], list[int]] = {}
        for row, (member, period) in enumerate(zip(self.members, self.periods, strict=True)):
            groups.setdefault((member, period.time), []).append(row)
        return [rows for rows in groups.values() if len(rows) > 1]

    def telling_column(self, groups: Sequence[Sequence[int]], also: Sequence[int] = ()) -> int | None:
        return telling_column(self.cells, groups, [*self.time_columns, *self.entries.columns, *also])

    def repeat_error(self, groups: Sequence[Sequence[int]], at: int | None, otherwise: str) -> InputError:
        """`at` is the column that tells the rows apart, and `otherwise` ends the message."""
        cells = self.cells
        told = (g for g in groups if at is None or len({as_text(cells.columns[at][row]) for row in g}) > 1)
        group = min(told, key=lambda rows: rows[1])
        is_long = self.entries.axes and not self.entries.is_wide
        of = f" for {self.entries.describe(self.members[group[0]])}" if is_long else ""
        advice = "" if at is None else picking_advice(cells, at, group)
        return cells.place.error(
            f"{cells.where(group[1])} repeats the time {as_text(self.periods[group[0]].time)}{of}, "
            f"after {cells.where(group[0])}. {advice}{otherwise}"
        )

    def refuse_overlaps(self) -> None:
        first_rows = {
            key: row for row, key in reversed([*enumerate(zip(self.members, self.periods, strict=True))])
        }
        pairs = [
            [first_rows[one], first_rows[other]]
            for one, other in pairwise(sorted(first_rows))
            if one[0] == other[0] and other[1].start < one[1].end
        ]
        if pairs:
            at = self.telling_column(pairs)
            pair = next(
                p for p in pairs if at is None or len({as_text(self.cells.columns[at][r]) for r in p}) > 1
            )
            remedy = "Correct one, or delete it; last_day is the last day that a row includes"
            one, other = (f"{self.cells.where(row)}, {self.periods[row]}," for row in pair)
            advice = remedy if at is None else picking_advice(self.cells, at, pair)
            raise self.cells.place.error(f"{one} and {other} overlap. {advice}.")

    def arranged(self, keys: SeriesKeys, also: dict[str, int] | None = None) -> TimedValues:
        """Arrange the values, and the columns in `also`, by member and period."""
        cells, entries = self.cells, self.entries
        slots = [(period, n) for (_, period), n in numbered([*zip(self.members, self.periods, strict=True)])]
        position = {slot: at for at, slot in enumerate(sorted(set(slots)))}
        count, index = math.prod(entries.shape), (entries.element, np.array([position[s] for s in slots]))

        def placed(values: np.ndarray | Sequence[int], absent: float = math.nan) -> np.ndarray:
            array = np.full((count, len(position)), absent)
            array[index] = values
            return array.reshape(*entries.shape, -1)

        lines, periods = placed(cells.lines, 0), tuple(period for period, _ in position)
        on_calendar = (lines > 0).reshape(count, -1)
        if not on_calendar.all() and all(period.is_instant for period in periods):
            times = [{periods[at].time for at in np.flatnonzero(mask)} for mask in on_calendar]
            for mask, calendar in zip(on_calendar, calendars(times), strict=True):
                mask[[position[Period.at(time), 0] for time in calendar]] = True
        return TimedValues(
            periods,
            placed(np.where(self.marked, np.nan, self.values)),
            on_calendar.reshape(lines.shape),
            lines,
            cells.place,
            cells.describe,
            self.dated,
            self.are_years,
            {heading: placed(with_gaps(cells, [at], keys)[0]) for heading, at in (also or {}).items()},
        )


def read_rows(
    keys: SeriesKeys, folder: Path, place: Place, sets: Sets, usage: Usage, also: Sequence[str] = ()
) -> TimedRows:
    """`also` are headings that hold neither times nor values."""
    if keys.times is not None or keys.values is not None:
        raise place.error("has both a file and times or values. Keep one or the other.")
    if keys.time and keys.last_day and (keys.dated == "end" or usage.length is not None):
        other = "dated" if keys.dated == "end" else "period"
        raise place.error(f"time and last_day give each row its period, so {other} cannot. Remove that key.")
    if keys.last_day and not keys.time and keys.dated == "start":
        raise place.error('last_day dates each row by its end. Remove dated = "start", or add time.')
    wanted = sought(keys.column, keys.time, keys.last_day, keys.labels)
    cells = read_cells(keys, folder, place, wanted, has_times=True)
    cells, column, when, last_day = _laid_out(cells, keys, sets)
    refuse_totals(cells, when)
    when_all = when if last_day is None or last_day in when else [*when, last_day]
    spoken_for = [*when_all, *(at for at, heading in enumerate(cells.headings) if heading in also)]
    entries = arrange(cells, sets, column, keys.labels, spoken_for)
    if entries.columns[0] in when_all:
        raise place.error(f'"{column}" cannot hold both the times and the values. Correct time or column.')
    for at in entries.columns:
        check_unit(cells, at, usage.units, is_insisted=cells.headings[at] == column)
    read = read_periods(cells, when, last_day, keys, usage.time_unit)
    values = np.array(with_gaps(cells, entries.columns, keys))
    marked = np.array([likely_markers(each, keys) for each in values])
    if not (np.isfinite(values) & ~marked).any():
        raise cells.place.error(f"column {cells.name(entries.columns[0])} has no values. Fill it in.")
    if (absent := np.setdiff1d(np.arange(math.prod(entries.shape)), entries.element)).size:
        raise cells.place.error(f"there is no row for {entries.describe(absent[0])}. Add its rows.")
    dated = keys.dated
    if dated is None and len(when) == 1 and read.periods[0].is_instant:
        dated = "end" if last_day in when else "start" if says_start(cells.headings[when[0]]) else None
        if dated == "start" and usage.length is None:
            _mention_last_days(cells, when[0])
    return TimedRows(cells, entries, when_all, read.periods, values, marked, dated, read.are_years)


def _laid_out(cells: Cells, keys: SeriesKeys, sets: Sets) -> tuple[Cells, str | None, list[int], int | None]:
    """Return the table with its times running down, the values' heading, and the time columns."""
    column, time = keys.column, keys.time
    labels = {str(label) for _, each in sets for label in each}
    is_open = not (column or keys.last_day) and (
        not time or (isinstance(time, str) and unit_named(time) == "year")
    )
    if is_open and (long := with_times_down(cells, labels)):
        cells, column, time = long, VALUES, "(dates)" if long.headings[-2] == "(dates)" else None
    elif not (time or column or keys.labels) and cells.header_line and is_datum(cells.headings[0]):
        cells = cells.unheaded()
    last_day = None if keys.last_day is None else find(cells, keys.last_day)
    if last_day is not None and not time:
        starts = [at for at, h in enumerate(cells.headings) if at != last_day and says_start(h)]
        return cells, column, starts if len(starts) == 1 else [last_day], last_day
    return cells, column, time_columns(cells, time, [column]), last_day


def _mention_last_days(cells: Cells, at: int) -> None:
    for heading, column in zip(cells.headings, cells.columns, strict=True):
        if says_end(heading) and is_date(column[0]) and is_date(cells.columns[at][0]):
            warn(
                cells.place,
                f'each row is taken to last until the next. If column "{heading}" holds its last day, '
                f'set last_day = "{heading}".',
            )
            return


def until_next_rows(timed: TimedValues, heading: str, are_means: bool = False) -> TimedValues:
    """Let each row last until the next. A missing row lengthens neither a week_start nor a regular mean."""
    step = CalendarStep.parse(unit_named(heading)) if timed.has_dates else None

    def lengthened(instants: list[Period]) -> list[Period]:
        times = [each.time for each in instants]
        if len(times) == 1:
            return instants if are_means and not step else covered(instants, "start", step, "", timed.place)
        periods, usual = covered(instants, "start", None, "", timed.place), spacing(times)[0]
        if step and is_about(usual, step.days):
            ordinary = covered(instants, "start", step, "", timed.place)
        elif are_means and first_jump(times):
            ordinary = covered(instants, "start", usual, "day", timed.place)
        else:
            return periods
        return [
            b if a.end - a.start > JUMP * (b.end - b.start) else a
            for a, b in zip(periods, ordinary, strict=True)
        ]

    return timed.with_periods(lengthened)
