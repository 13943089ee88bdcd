"""The period or instant of each row, as far as the table itself tells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from sweep.tables._cells import Cell, Cells, as_text, iso, warn
from sweep.tables._date_spellings import month_number
from sweep.tables._dates import parse_dates
from sweep.tables._keys import SeriesKeys
from sweep.tables._numbers import complete, is_blank, is_number
from sweep.tables._steps import CalendarStep
from sweep.tables._timing.columns import date_parts, says_date
from sweep.tables._timing.headings import says_end, says_start, unit_named
from sweep.tables._timing.labels import MONTH, QUARTER, YEARS, is_date, read_labels_of_time
from sweep.tables._timing.periods import DAY, Period, is_midnight, year_as_date
from sweep.tables._timing.weeks import read_weeks, week_number
from sweep.tables._units import DAYS_IN, period_named

_SERIAL_ZERO = datetime(1899, 12, 30)
_LIMITS = {
    "year": (1000, 9000),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "day of the year": (1, 366),
}


@dataclass(frozen=True)
class RowPeriods:
    periods: list[Period]
    are_years: bool = False
    """Whether the numbers are years of the calendar, which a model in years may also take as they are."""


def read_periods(
    cells: Cells, columns: Sequence[int], last_day: int | None, keys: SeriesKeys, time_unit: str
) -> RowPeriods:
    """Read the time columns, and that of `last_day`. Numbers come back in the model's `time_unit`."""
    periods = _from_parts(cells, columns, keys) if len(columns) > 1 else _from_column(cells, columns[0], keys)
    if last_day is not None:
        periods = _through_last_day(periods, cells, last_day, keys, is_alone=last_day in columns)
    unit = unit_named(cells.headings[columns[0]], cells.units.get(cells.headings[columns[0]], ""))
    found = in_unit_of_model(periods, keys, time_unit, cells, unit)
    if keys.dated == "end":  # The key wins over a label, whose first day is then just a date.
        return replace(found, periods=[Period.at(each.time) for each in found.periods])
    return found


def in_unit_of_model(
    periods: list[Period], keys: SeriesKeys, time_unit: str, cells: Cells, headed: str | None = None
) -> RowPeriods:
    """Convert numbers from the unit that the keys give. `headed` is the unit that their heading names."""
    if isinstance(periods[0].time, datetime):
        if keys.time_unit:
            raise cells.place.error("holds dates, and time_unit is for a column of numbers. Remove that key.")
        return RowPeriods(periods)
    given, wanted = keys.time_unit and period_named(keys.time_unit), period_named(time_unit)
    if (given or headed) == "year" and all(YEARS[0] <= each.time <= YEARS[1] for each in periods):
        if keys.file is not None and all(each.is_instant and each.time % 1 == 0 for each in periods):
            periods = [Period.between(each.time, each.time + 1) for each in periods]
        if wanted in (None, "year"):
            return RowPeriods(periods, are_years=True)
        if max(each.end for each in periods) < 9999:
            return RowPeriods([Period(*map(year_as_date, each)) for each in periods])
    if not given:
        if headed and wanted and headed != wanted:
            raise cells.place.error(
                f'the heading of the times says {headed}s, but the model\'s time_unit is "{time_unit}". Set '
                f'time_unit = "{headed}" beside file to convert them, or "{wanted}" if they are {wanted}s.'
            )
        return RowPeriods(periods)
    if not wanted:
        raise cells.place.error(
            f'time_unit = "{keys.time_unit}" cannot be converted, as the model does not count in a known '
            f"unit. Give the model a time_unit, one of: {', '.join(DAYS_IN)}."
        )
    if given == wanted:
        return RowPeriods(periods)
    return RowPeriods([Period(*(n * DAYS_IN[given] / DAYS_IN[wanted] for n in each)) for each in periods])


def _from_column(cells: Cells, at: int, keys: SeriesKeys) -> list[Period]:
    column = cells.columns[at]
    if (blank := next((row for row, cell in enumerate(column) if is_blank(cell)), None)) is not None:
        fault = "is not a time" if as_text(column[blank]) else "is empty"
        raise cells.error(blank, at, f"{fault}. Give the row its time, or delete it.")
    if any(map(is_date, column)) or not any(is_number(as_text(cell)) for cell in column):
        return read_labels_of_time(cells, at, keys)
    numbers = complete(cells, [at], keys)[0]
    if not keys.time_unit and (dates := _numbers_as_dates(cells, at, numbers, keys)):
        return read_labels_of_time(cells.with_column(at, dates), at, keys)
    if keys.weeks:
        raise cells.error(
            0,
            at,
            'has no year, which weeks needs. Set time = ["year", "week"] with your headings, or replace '
            'weeks by time_unit = "week" to count from t = 0.',
        )
    return [Period.at(number) for number in numbers.tolist()]


def _numbers_as_dates(cells: Cells, at: int, numbers: np.ndarray, keys: SeriesKeys) -> Sequence[Cell] | None:
    """Read 20210411 as a date and 202104 as a week or a month, but 44297 only if headed as a date."""
    low, high, is_whole = numbers.min(), numbers.max(), not (numbers % 1).any()
    texts, last_digits = [f"{number:.0f}" for number in numbers], numbers % 100
    if is_whole and 1800_00_00 < low <= high < 2200_00_00 and last_digits.all():
        return parse_dates(texts, None, lambda row, fault: cells.error(row, at, fault))
    if is_whole and 1900_00 < low <= high < 2100_00:
        if keys.weeks:
            return texts
        if 1 <= last_digits.min() <= last_digits.max() <= 53:
            step = CalendarStep.parse(keys.period)
            if (step and step.months) or unit_named(cells.headings[at]) == "month":
                return [f"{text[:4]}-{text[4:]}" for text in texts]
            raise cells.error(
                0,
                at,
                'could be a year with a month or a week. For weeks, set weeks = "epi" if from Sunday '
                'or "iso" if from Monday; for months, set period = "month".',
            )
    heading = cells.headings[at]
    is_bound = keys.last_day or says_start(heading) or says_end(heading)
    if not (
        10_000 <= low <= high < 80_000 if says_date(heading) else is_bound and 25_000 <= low <= high < 60_000
    ):
        return None
    dates = [_SERIAL_ZERO + timedelta(seconds=round(number * 86400)) for number in numbers.tolist()]
    warn(
        cells.place,
        f"read column {cells.name(at)} as a spreadsheet's day numbers: {numbers[0]:g} is {iso(dates[0])}.",
    )
    return dates


def _through_last_day(
    firsts: list[Period], cells: Cells, at: int, keys: SeriesKeys, is_alone: bool
) -> list[Period]:
    """Without a column of first days, each row is dated by the end of its last day."""
    lasts = firsts if is_alone else _from_column(cells, at, keys)
    periods = []
    for row, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        if isinstance(first.time, datetime) != isinstance(last.time, datetime):
            raise cells.error(row, at, "is not of the same kind as the row's time. Give dates in both.")
        end = last.end
        if last.is_instant and isinstance(end, datetime):
            end = end + DAY if is_midnight(end) or end.time().isoformat() >= "23:59" else end
            end = datetime(end.year, end.month, end.day) if end != last.end else end
        elif last.is_instant:
            if end % 1:
                raise cells.error(row, at, "is not a whole number, so it cannot be a last day. Correct it.")
            end += 1
        if end <= first.start:
            raise cells.error(row, at, "is before the row's first day. Correct one of them.")
        periods.append(Period.at(end) if is_alone and last.is_instant else Period.between(first.start, end))
    return periods


def _from_parts(cells: Cells, columns: Sequence[int], keys: SeriesKeys) -> list[Period]:
    parts = date_parts(cells, columns, bool(keys.weeks))
    values = _part_numbers(cells, parts, keys)
    if "week" in parts:
        weeks = list(zip(values["year"], values["week"], strict=True))
        return read_weeks(weeks, keys.weeks, cells, parts["week"], are_iso_labels=False)
    ones = [1] * len(cells.lines)
    months = [3 * quarter - 2 for quarter in values["quarter"]] if "quarter" in parts else values.get("month")
    days = values.get("day") or values.get("day of the year")
    step = None if days else QUARTER if "quarter" in parts else MONTH
    periods = []
    for row, (year, month, day) in enumerate(zip(values["year"], months or ones, days or ones, strict=True)):
        date = datetime(year, month, 1) + timedelta(days=day - 1)
        if date.year != year or (months and date.month != month):
            raise cells.error(row, [*parts.values()][-1], "is not a day of that month or year. Correct it.")
        periods.append(Period.between(date, step.after(date)) if step else Period.at(date))
    return periods


def _part_numbers(cells: Cells, parts: dict[str, int], keys: SeriesKeys) -> dict[str, list[int]]:
    quarters = {f"{letter}{n}": n for letter in "QqTt" for n in range(1, 5)}
    named = cells
    for part, number_of in (("month", month_number), ("week", week_number), ("quarter", quarters.get)):
        if part in parts:
            column = cells.columns[parts[part]]
            numbers = [float(n) if (n := number_of(as_text(cell))) else cell for cell in column]
            named = named.with_column(parts[part], numbers)
    values = dict(zip(parts, complete(named, list(parts.values()), keys), strict=True))
    for part, found in values.items():
        low, high = _LIMITS[part]
        if (wrong := np.flatnonzero((found % 1 != 0) | (found < low) | (found > high))).size:
            fault = f"is not a {part}{' of four digits' * (low > 1)}. Correct it."
            raise cells.error(wrong[0], parts[part], fault)
    return {part: found.astype(int).tolist() for part, found in values.items()}
