"""Dates as people write them, and the calendar that turns them into a model's time."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np

from sweep._errors import InputError, Place
from sweep.tables._cells import iso, warn
from sweep.tables._date_spellings import CERTAIN, Spelling, spelling
from sweep.tables._units import DAYS_IN, period_named

__all__ = ["Calendar", "as_datetime", "iso", "looks_like_date", "parse_date", "parse_dates"]

_ARITHMETIC = re.compile(r"[\d.]+(?: ?[-/] ?[\d.]+)*|[a-z]+[-/]?\d+|\d+[-/][a-z]+", re.IGNORECASE)
_YEAR = re.compile(r"(?<!\d)(1[5-9]|2[01])\d\d(?!\d)")
_PADDED = re.compile(r"(?<![\d.])0\d")


def as_datetime(value: object) -> datetime | None:
    """Convert a date of TOML, Python, NumPy or pandas, keeping its own clock."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if not isinstance(value, date) or value != value:
        return None
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.time())
    return datetime(value.year, value.month, value.day)


def looks_like_date(value: object, as_time: bool = False) -> bool:
    """Whether a value is a date, or text that must not be worked out as arithmetic.

    "4/11/21" and "2021-11" are dates only `as_time`, since elsewhere "1/7/52" and "2000-10" are sums.
    """
    if not isinstance(value, str):
        return as_datetime(value) is not None
    text = value.strip()
    found = spelling(text)
    if found is None or text.isdecimal():
        return False
    if not _ARITHMETIC.fullmatch(text) or text.count(".") > 1:
        return True
    parts = len(re.split(r"[-/]", text))
    if re.search("[a-zA-Z]", text) or parts < 3:
        return bool(found.readings and _YEAR.search(text)) and (as_time or bool(_PADDED.search(text)))
    if _YEAR.search(text):
        return bool(found.readings or _PADDED.search(text)) or as_time or text[:4].isdecimal()
    return bool(_PADDED.search(text)) or (as_time and found.has_short_year and bool(found.readings))


def parse_date(value: object, place: Place, order: str | None = None) -> datetime:
    def error(_: int, fault: str) -> InputError:
        return place.error(f'"{str(value)[:40]}" {fault}')

    return parse_dates([as_datetime(value) or str(value)], order, error, "Write it as year-month-day.")[0]


def parse_dates(
    values: Sequence[str | datetime],
    order: str | None,
    error: Callable[[int, str], InputError],
    remedy: str = "",
) -> list[datetime]:
    """Read dates that share one order of day, month and year. `error` takes a position and its fault."""
    rows: dict[str, int] = {}
    for row, value in enumerate(values):
        if isinstance(value, str):
            rows.setdefault(value, row)
    spelt: dict[int, Spelling] = {}
    for text, row in rows.items():
        if (found := spelling(text)) is None:
            raise error(row, "is not a date. Write it as year-month-day, such as 2021-04-11.")
        if not found.readings:
            raise error(row, "is not a day or time of the calendar. Correct it.")
        spelt[row] = found
    open_ones = {row: each for row, each in spelt.items() if CERTAIN not in each.readings}
    _refuse_half_converted(values, open_ones, error)
    order = _order(open_ones, order, error, remedy)
    dates = {row: each.readings.get(CERTAIN) or each.readings[order] for row, each in spelt.items()}
    short = [row for row, each in spelt.items() if each.has_short_year]
    if short and max(dates[row].year for row in short) - min(dates[row].year for row in short) > 80:
        raise error(short[0], "has a year of two digits, and the century is unclear. Write years in full.")
    dates = _on_one_clock(dates, spelt)
    return [dates[rows[value]] if isinstance(value, str) else value for value in values]


def _refuse_half_converted(
    values: Sequence[object], open_ones: Mapping[int, Spelling], error: Callable[[int, str], InputError]
) -> None:
    """A spreadsheet of another country swaps day and month where it can, and leaves the rest as text."""
    days = [value.day for value in values if isinstance(value, datetime)]
    if open_ones and days and max(days) <= 12:
        raise error(
            next(iter(open_ones)),
            "is text among cells that a spreadsheet made dates, perhaps with day and month swapped. "
            "Import the column again, as text.",
        )


def _order(
    spelt: Mapping[int, Spelling], given: str | None, error: Callable[[int, str], InputError], remedy: str
) -> str:
    orders = [given] if given else ["dmy", "mdy", "ymd"]
    for row, each in spelt.items():
        if not (left := [order for order in orders if order in each.readings]):
            why = f'date_order = "{given}"' if given else f"the order of those above it ({orders[0]})"
            raise error(row, f"is not a date in {why}. Correct one or the other.")
        orders = left
    if "dmy" in orders and "mdy" in orders and all(each.is_dotted for each in spelt.values()):
        orders.remove("mdy")
    if "ymd" in orders:
        # Most days could be short years, but the rows are then out of order.
        rising = [o for o in orders if _is_monotone(each.readings[o] for each in spelt.values())]
        if rising == ["ymd"]:
            orders = rising
        elif rising and "ymd" not in rising:
            orders.remove("ymd")
    for row, each in spelt.items():
        if len({each.readings[order] for order in orders}) > 1:
            days = dict.fromkeys(f"{each.readings[o].day} {each.readings[o]:%B %Y}" for o in orders)
            keys = " or ".join(f'date_order = "{order}"' for order in orders)
            raise error(row, f"could be {' or '.join(days)}. {remedy or f'Say which: {keys}.'}")
    return orders[0]


def _is_monotone(dates: Iterable[datetime]) -> bool:
    return len({before < after for before, after in pairwise(dates)}) < 2


def _on_one_clock(dates: dict[int, datetime], spelt: Mapping[int, Spelling]) -> dict[int, datetime]:
    """Times of day go by the first row's zone, so that summer time neither repeats nor skips an hour."""
    offsets = {row: each.offset for row, each in spelt.items() if each.offset is not None}
    if len(set(offsets.values())) < 2 or len({moment.time() for moment in dates.values()}) < 2:
        return dates
    first = next(iter(offsets.values()))
    return {
        row: moment + (first - offsets.get(row, first)) if 1 < moment.year < 9990 else moment
        for row, moment in dates.items()
    }


@dataclass(frozen=True)
class Calendar:
    """Time runs evenly, as rates need: a year is 365.25 days, and a month a twelfth of that."""

    origin: datetime
    """The date of t = 0."""
    days: float = 1.0
    """The number of days in one unit of the model's time."""

    @classmethod
    def of(cls, origin: datetime, time_unit: str, place: Place) -> "Calendar":
        if not time_unit.strip():
            warn(
                place, 'dates are counted in days, as the model has no time_unit. Give it time_unit = "day".'
            )
            return cls(origin)
        if (period := period_named(time_unit)) is None:
            raise place.error(
                f'dates cannot be counted in the model\'s time_unit, "{time_unit}". '
                f"Give times as numbers, or make it one of: {', '.join(DAYS_IN)}."
            )
        return cls(origin, DAYS_IN[period])

    def time(self, moment: datetime) -> float:
        return (moment - self.origin) / timedelta(days=self.days)

    def times(self, moments: Iterable[datetime | float]) -> np.ndarray:
        return np.array([self.time(m) if isinstance(m, datetime) else m for m in moments], dtype=float)

    def dates(self, times: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return dates to the second. A time that is not finite, or is past any calendar, gives NaT."""
        with np.errstate(over="ignore"):
            seconds = np.round(np.asarray(times, dtype=float) * (self.days * 86400))
        known = np.abs(seconds) < 1e15
        steps = np.where(known, seconds, 0).astype("timedelta64[s]")
        return np.where(known, np.datetime64(self.origin, "s") + steps, np.datetime64("NaT", "s"))
