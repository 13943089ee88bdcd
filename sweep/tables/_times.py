"""The times of a table's rows: numbers, dates, or a year, month and day in columns of their own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from sweep.tables._cells import Cells, as_text, iso, quoted, warn
from sweep.tables._columns import find, plain
from sweep.tables._date_spellings import month_number, spelling
from sweep.tables._dates import parse_dates
from sweep.tables._keys import FileKeys
from sweep.tables._numbers import complete, is_blank, is_number
from sweep.tables._units import period_named, split_unit

Times = tuple[float, ...] | tuple[datetime, ...]

_PARTS = {
    "year": re.compile(r"y|yr|yy|yyyy|year|a[nñ]o|anio|ann[ée]e|jahr|tahun"),
    "month": re.compile(r"m|mo|mm|mon|month|m[eê]s|mois|monat|bulan"),
    "day": re.compile(r"d|dy|dd|day|d[ií]a|jour|tag|hari|tanggal"),
    "day of the year": re.compile(r"doy|yday|day_of_year|dayofyear|julian(_day)?"),
}
_DATE = re.compile(r"(?<![a-z])(date|datetime|fecha|datum|tanggal)(?![a-z])|^data$|дата|日期|날짜")
_SERIAL_ZERO = datetime(1899, 12, 30)


def is_date(cell: object) -> bool:
    return isinstance(cell, datetime) or (
        isinstance(cell, str) and not is_number(cell) and bool(spelling(cell))
    )


def time_columns(cells: Cells, time: str | Sequence[str] | None, values: str | None) -> list[int]:
    if time:
        return [find(cells, heading) for heading in ([time] if isinstance(time, str) else time)]
    others = [at for at, heading in enumerate(cells.headings) if heading != values]
    names = {at: plain(split_unit(cells.headings[at])[0]) for at in others}
    dated = [at for at in others if any(map(is_date, cells.columns[at][:3]))]
    parts = {part: at for at in others for part, pattern in _PARTS.items() if pattern.fullmatch(names[at])}
    if not dated and "year" in parts and {"month", "day of the year"} & parts.keys():
        return [at for part, at in parts.items() if part != "day of the year" or "month" not in parts]
    timed = [
        at
        for at in others
        if names[at] in ("t", "time") or period_named(names[at]) or _DATE.search(names[at])
    ]
    found = dated or [at for at in timed if cells.headings[at] != "T"]
    if not found and len(cells.headings) == 2:
        found = others[:1]
    if len(found) != 1:
        choices = quoted(cells.headings[at] for at in found or others)
        raise cells.place.error(f"say which column holds the times: time = one of {choices}.")
    return found


def with_times_down(cells: Cells) -> Cells | None:
    """The long form of a table whose headings are dates, if it is one. Times and values come last."""
    dated = [at for at, heading in enumerate(cells.headings) if is_date(heading)]
    if len(dated) < 2:
        return None
    kept = [at for at in range(len(cells.headings)) if at not in dated]
    columns = [list(cells.columns[at]) * len(dated) for at in kept]
    columns.append([cells.headings[at] for at in dated for _ in cells.lines])
    columns.append([cell for at in dated for cell in cells.columns[at]])
    headings = [*(cells.headings[at] for at in kept), "(dates)", "(values)"]
    return replace(cells, headings=headings, columns=columns, lines=list(cells.lines) * len(dated))


def read_times(cells: Cells, columns: Sequence[int], keys: FileKeys) -> list[float] | list[datetime]:
    if len(columns) > 1:
        return _from_parts(cells, columns, keys)
    (at,) = columns
    column = cells.columns[at]
    if (blank := next((row for row, cell in enumerate(column) if is_blank(cell)), None)) is not None:
        fault = "is not a time" if as_text(column[blank]) else "is empty"
        raise cells.error(blank, at, f"{fault}. Give the row its time, or delete it.")
    if not any(map(is_date, column)) and any(is_number(as_text(cell)) for cell in column):
        numbers = complete(cells, columns, keys)[0]
        return _numbers_as_dates(cells, at, numbers) or numbers.tolist()
    texts = [cell if isinstance(cell, datetime) else as_text(cell) for cell in column]
    return parse_dates(texts, keys.date_order, lambda row, fault: cells.error(row, at, fault))


def _numbers_as_dates(cells: Cells, at: int, numbers: np.ndarray) -> list[datetime] | None:
    """20210411 is a date, and so is a spreadsheet's 44297 under a heading that says so."""
    low, high, is_whole = numbers.min(), numbers.max(), not (numbers % 1).any()
    if is_whole and 1800_00_00 < low <= high < 2200_00_00 and (numbers % 100).all():
        return parse_dates(
            [f"{n:.0f}" for n in numbers], None, lambda row, fault: cells.error(row, at, fault)
        )
    if (
        is_whole
        and 1900_00 < low <= high < 2100_00
        and 1 <= (numbers % 100).min() <= (numbers % 100).max() <= 53
    ):
        raise cells.error(0, at, "could be a year with a month or a week. Write it as 2021-04 or 2021-W04.")
    if not (_DATE.search(plain(cells.headings[at])) and 10_000 <= low <= high < 80_000):
        return None
    dates = [_SERIAL_ZERO + timedelta(seconds=round(number * 86400)) for number in numbers.tolist()]
    warn(
        cells.place,
        f"read column {cells.name(at)} as a spreadsheet's day numbers: {numbers[0]:g} is {iso(dates[0])}.",
    )
    return dates


def _from_parts(cells: Cells, columns: Sequence[int], keys: FileKeys) -> list[datetime]:
    parts = _roles(cells, columns)
    if "month" in parts:
        named = [month_number(as_text(cell)) for cell in cells.columns[parts["month"]]]
        months = [
            float(n) if n else cell for n, cell in zip(named, cells.columns[parts["month"]], strict=True)
        ]
        cells = replace(
            cells, columns=[months if at == parts["month"] else c for at, c in enumerate(cells.columns)]
        )
    values = dict(zip(parts, complete(cells, list(parts.values()), keys), strict=True))
    limits = {"year": (1000, 9000), "month": (1, 12), "day": (1, 31), "day of the year": (1, 366)}
    for part, numbers in values.items():
        low, high = limits[part]
        if (wrong := np.flatnonzero((numbers % 1 != 0) | (numbers < low) | (numbers > high))).size:
            raise cells.error(
                wrong[0], parts[part], f"is not a {part}{' of four digits' * (low > 1)}. Correct it."
            )
    ones = np.ones(len(cells.lines))
    days = values.get("day", values.get("day of the year", ones))
    dates = []
    for row, (year, month, day) in enumerate(
        zip(values["year"], values.get("month", ones), days, strict=True)
    ):
        dates.append(datetime(int(year), int(month), 1) + timedelta(days=day - 1))
        if dates[-1].year != year or ("month" in parts and dates[-1].month != month):
            raise cells.error(
                row, list(parts.values())[-1], "is not a day of that month or year. Correct it."
            )
    return dates


def _roles(cells: Cells, columns: Sequence[int]) -> dict[str, int]:
    """By their headings where those tell; three others are year, month and day, in that order."""
    names = {at: plain(cells.headings[at]) for at in columns}
    parts = {part: at for part, pattern in _PARTS.items() for at in columns if pattern.fullmatch(names[at])}
    usual = dict(zip(("year", "month", "day"), columns, strict=False))
    if len(parts) < len(columns) == 3 and parts.items() <= usual.items():
        parts = usual if not any(period_named(names[at]) in ("week", "hour") for at in columns) else {}
    known = (["year", "month", "day"], ["year", "month"], ["year", "day of the year"])
    if list(parts) not in known or len(parts) != len(columns):
        raise cells.place.error(
            f"the columns {quoted(cells.headings[at] for at in columns)} do not make a date. Give time one "
            'column, or ["year", "month", "day"], ["year", "month"] or ["year", "doy"].'
        )
    return parts


def on_a_line(times: Sequence[float] | Sequence[datetime]) -> np.ndarray:
    """Numbers as they are, and dates as days from the first."""
    first = times[0]
    if isinstance(first, datetime):
        return np.array([(moment - first) / timedelta(days=1) for moment in times])  # type: ignore[operator]
    return np.array(times, dtype=float)


def first_jump(times: Times) -> int | None:
    """Where rows are missing from a regular series: the position of the time after them."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(on_a_line(times))
        if steps.size < 3:
            return None
        # Months, and the last week of a year, are a little uneven.
        usual = np.sort(steps)[(steps.size - 1) // 2]
        share = np.mean(np.abs(steps / usual - 1) < 0.15)
        jumps = np.flatnonzero(steps / usual > 1.75)
    needed = 0.6 if isinstance(times[0], datetime) or usual in (1, 7) else 0.8
    return int(jumps[0]) + 1 if jumps.size and share >= needed else None
