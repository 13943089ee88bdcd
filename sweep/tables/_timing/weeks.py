"""Numbered weeks. ISO weeks start on Monday, and epidemiological ones (MMWR, PAHO) on Sunday."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from sweep.tables._cells import Cells, warn
from sweep.tables._timing.headings import says_epidemiological
from sweep.tables._timing.periods import Period

YearWeek = tuple[int, int]

_WEEK = timedelta(days=7)
_NAMES = {"iso": "ISO weeks, which start on Monday", "epi": "epidemiological weeks, which start on Sunday"}
_YEAR, _WORD = r"(?P<year>[12]\d{3})", r"(?:w|wk|week|se|ew|s|semana)"
_MARKED = (
    re.compile(rf"{_YEAR}[-_/ ,]*{_WORD}[-_. ]*(?P<week>\d\d?)"),
    re.compile(rf"{_WORD}[-_. ]*(?P<week>\d\d?)(?:[-_/ ,]+| of | de ){_YEAR}"),
)
_BARE = (
    re.compile(rf"{_YEAR}(?:[-_/ ]|(?=\d\d))(?P<week>\d\d?)"),
    re.compile(rf"(?P<week>\d\d?)[-_/ ]{_YEAR}"),
)


def year_and_week(text: str, bare: bool = False) -> YearWeek | None:
    """Read a label such as 2021-W14. With `bare`, 202114 and 2021-14 are weeks too."""
    for pattern in _MARKED + _BARE * bare if len(text) < 30 else ():
        if found := pattern.fullmatch(text.casefold()):
            return int(found["year"]), int(found["week"])
    return None


def week_number(text: str) -> int | None:
    """Read a label such as W14."""
    found = re.fullmatch(rf"{_WORD}[-_. ]*(\d\d?)", text.casefold())
    return int(found[1]) if found else None


def week_around(moment: datetime, calendar: str) -> Period:
    day = datetime(moment.year, moment.month, moment.day)
    start = day - timedelta(days=(day.weekday() + (calendar == "epi")) % 7)
    return Period.between(start, start + _WEEK)


def _first_day(year: int, week: int, calendar: str) -> datetime:
    """In both calendars, week 1 is the one that holds 4 January."""
    first: datetime = week_around(datetime(year, 1, 4), calendar).start
    return first + (week - 1) * _WEEK


def _exists(year: int, week: int, calendar: str) -> bool:
    return week > 0 and _first_day(year, week, calendar) < _first_day(year + 1, 1, calendar)


def read_weeks(
    weeks: Sequence[YearWeek], given: str | None, cells: Cells, at: int, are_iso_labels: bool
) -> list[Period]:
    """Date the weeks of column `at`, on the `given` calendar or else on the one that the table suggests."""
    weeks = _with_own_years(weeks, cells)
    distinct = set(weeks)
    possible = [name for name in _NAMES if all(_exists(*each, name) for each in distinct)]
    seems_epi = says_epidemiological(cells.headings[at])
    usual = "epi" if seems_epi and not are_iso_labels else "iso"
    calendar = given or (usual if usual in possible or not possible else possible[0])
    other = "iso" if calendar == "epi" else "epi"
    if calendar not in possible:
        row = next(row for row, each in enumerate(weeks) if not _exists(*each, calendar))
        remedy = f'Set weeks = "{other}", or correct it.' if possible else "Correct it."
        raise cells.error(row, at, f"is not a week of {weeks[row][0]} in {_NAMES[calendar]}. {remedy}")
    skips_53 = any(
        week == 52
        and (year + 1, 1) in distinct
        and (year, 53) not in distinct
        and _exists(year, 53, calendar)
        for year, week in distinct
    )
    if not given and (
        calendar == "epi" or not are_iso_labels or (other in possible and (seems_epi or skips_53))
    ):
        remedy = (
            f'Otherwise set weeks = "{other}".' if other in possible else "No other calendar has them all."
        )
        warn(
            cells.place,
            f"column {cells.name(at)} is read as {_NAMES[calendar]}. "
            f'To confirm that, set weeks = "{calendar}". {remedy}',
        )
    starts = {each: _first_day(*each, calendar) for each in distinct}
    return [Period.between(starts[each], starts[each] + _WEEK) for each in weeks]


def _with_own_years(weeks: Sequence[YearWeek], cells: Cells) -> list[YearWeek]:
    """A week across New Year often bears the year of its date. Its neighbours in the table show that."""
    corrected, rows = list(weeks), list(range(len(weeks)))
    for order in (rows, rows[::-1]):
        padded = [None, None, *(weeks[row] for row in order), None, None]
        for position, row in enumerate(order):
            earlier, before, _, after, later = padded[position : position + 5]
            year, week = weeks[row]
            last_weeks, last_years = ((year, 51), (year, 52), (year, 53)), ((year - 1, 51), (year - 1, 52))
            opens_year = before in last_years or (later == (year, 2) and before not in last_weeks)
            closes_year = after == (year + 1, 2) or (after is None and earlier in last_weeks)
            if week >= 52 and after == (year, 1) and opens_year:
                corrected[row] = (year - 1, week)
            elif week == 1 and before in last_weeks[1:] and closes_year:
                corrected[row] = (year + 1, 1)
    if moved := [row for row in rows if corrected[row] != weeks[row]]:
        (year, week), own = weeks[moved[0]], corrected[moved[0]][0]
        warn(
            cells.place,
            f"{cells.where(moved[0])}: week {week} of {year} is read as week {week} of {own}, as the rows "
            f"beside it show. In all, {len(moved)} such weeks at New Year were given their own year.",
        )
    return corrected
