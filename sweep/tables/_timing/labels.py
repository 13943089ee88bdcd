"""Dates and the labels that name a period, such as 2023-02, 2023-W02 or 2023-Q1."""

import re
from collections.abc import Sequence
from datetime import datetime

from sweep.tables._cells import Cell, Cells, as_text
from sweep.tables._date_spellings import names_month, spelling
from sweep.tables._dates import parse_dates
from sweep.tables._keys import SeriesKeys
from sweep.tables._numbers import is_number
from sweep.tables._steps import CalendarStep
from sweep.tables._timing.headings import says_end, unit_named
from sweep.tables._timing.periods import DAY, Period, begins_month
from sweep.tables._timing.weeks import read_weeks, week_around, year_and_week

YEARS = (1500, 2200)
"""Numbers of years within these limits are years of the calendar."""
MONTH, QUARTER, YEAR = CalendarStep(1, "month"), CalendarStep(3, "month"), CalendarStep(1, "year")

_QUARTER = re.compile(r"(?P<year>\d{4})[- ]?[QT](?P<n>[1-4])|[QT](?P<first>[1-4])[-/ ](?P<last>\d{4})", re.I)
_INTERVAL = re.compile(r"(\d{4}-\d\d-\d\d(?:T[\d:.]+)?)(?:/| to | [-–] )(\d{4}-\d\d-\d\d(T[\d:.]+)?)")


def is_year(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{4}", text)) and YEARS[0] <= int(text) <= YEARS[1]


def is_date(cell: object) -> bool:
    """Tell whether a cell is a date, or names a period. A bare number is neither."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    return not is_number(cell) and bool(
        spelling(cell) or year_and_week(cell) or _QUARTER.fullmatch(cell) or _INTERVAL.fullmatch(cell)
    )


def read_labels_of_time(cells: Cells, at: int, keys: SeriesKeys) -> list[Period]:
    """Read a column of dates, or of labels that all name periods."""
    column = [cell if isinstance(cell, datetime) else as_text(cell) for cell in cells.columns[at]]
    texts = {cell for cell in column if isinstance(cell, str)}
    # Beside weeks that are marked as such, 2021-04 is a month.
    is_bare = bool(keys.weeks) and not any(map(year_and_week, texts))
    weeks = {text: week for text in texts if (week := year_and_week(text, is_bare))}
    if not weeks:
        return _dates_and_months(cells, at, column, keys)
    are_iso = all(re.fullmatch(r"\d{4}-?w\d\d", text, re.IGNORECASE) for text in weeks)
    weekly = [row for row, cell in enumerate(column) if cell in weeks]
    periods = read_weeks(
        [weeks[str(column[row])] for row in weekly], keys.weeks, cells.taking(weekly), at, are_iso
    )
    found = dict(zip(weekly, periods, strict=True))
    if others := [row for row in range(len(column)) if row not in found]:
        periods = _dates_and_months(cells.taking(others), at, [column[row] for row in others], keys, True)
        found |= dict(zip(others, periods, strict=True))
    return [found[row] for row in range(len(column))]


def _dates_and_months(
    cells: Cells, at: int, column: Sequence[str | datetime], keys: SeriesKeys, among_weeks: bool = False
) -> list[Period]:
    parts = {cell: _start_and_extent(cell) for cell in column}
    starts = parse_dates(
        [parts[cell][0] for cell in column], keys.date_order, lambda row, fault: cells.error(row, at, fault)
    )
    extents = [parts[cell][1] for cell in column]
    unit = None if says_end(cells.headings[at]) else unit_named(cells.headings[at])
    if among_weeks or (any(extents) and (all(extents) or keys.file is not None)):
        if not all(extents):
            fault = "is one day, but other rows name a period. Use one kind, or give time and last_day."
            raise cells.error(extents.index(None), at, fault)
        if unit == "week" and extents[0] == MONTH and keys.period is None:
            fault = 'could be a month or a week. Set weeks = "iso" or "epi", or else period = "month".'
            raise cells.error(0, at, fault)
        return [_period(cells, row, at, *each) for row, each in enumerate(zip(starts, extents, strict=True))]
    if keys.weeks and keys.dated is None and keys.last_day is None:
        return [week_around(start, keys.weeks) for start in starts]
    if unit in ("month", "year") and all(map(begins_month, starts)) and keys.dated is None:
        # A spreadsheet turns 2023-02 into the first of February.
        step = YEAR if unit == "year" and all(start.month == 1 for start in starts) else MONTH
        if step.unit == unit:
            return [Period.between(start, step.after(start)) for start in starts]
    return [Period.at(start) for start in starts]


def _start_and_extent(cell: str | datetime) -> tuple[str | datetime, CalendarStep | re.Match[str] | None]:
    if isinstance(cell, datetime):
        return cell, None
    if is_year(cell):
        return datetime(int(cell), 1, 1), YEAR
    if found := _QUARTER.fullmatch(cell):
        return f"{found['year'] or found['last']}-{3 * int(found['n'] or found['first']) - 2}", QUARTER
    if found := _INTERVAL.fullmatch(cell):
        return found[1], found
    return cell, MONTH if names_month(cell) else None


def _period(
    cells: Cells, row: int, at: int, start: datetime, extent: CalendarStep | re.Match[str] | None
) -> Period:
    if not isinstance(extent, re.Match):
        return Period.between(start, extent.after(start) if extent else start)
    (end,) = parse_dates([extent[2]], None, lambda _, fault: cells.error(row, at, fault))
    if not extent[3]:  # Without a time of day, the last day is included.
        end += DAY
    if end <= start:
        raise cells.error(row, at, "ends before it starts. Correct it.")
    return Period.between(start, end)


def interval_label(start: datetime, end: datetime) -> Cell:
    """Spell a period as a cell, for sources that know where it ends."""
    return f"{start.isoformat()}/{end.isoformat()}" if end > start else start
