"""The stretch of time that a row stands for, and the keys `dated` and `period` that set it."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sweep._errors import Place
from sweep.tables._cells import as_text
from sweep.tables._dates import Calendar
from sweep.tables._steps import CalendarStep
from sweep.tables._units import days_in

Moment = Any
"""A date or a number. All those of one table are of one kind."""
Length = CalendarStep | float
"""A number is in the model's unit of time."""

DAY = timedelta(days=1)
ROUNDING = 1e-9
_UNEVEN = 0.15  # Months, and the last week of a year, differ from their neighbours by less than this.
JUMP = 1.75  # A step this many times the usual one has rows missing.


class Period(NamedTuple):
    """From `start` up to `end`, which are equal for an instant. `time` is what the row is dated by."""

    time: Moment
    start: Moment
    end: Moment

    @classmethod
    def at(cls, time: Moment) -> "Period":
        return cls(time, time, time)

    @classmethod
    def between(cls, start: Moment, end: Moment) -> "Period":
        return cls(start, start, end)

    @property
    def is_instant(self) -> bool:
        return bool(self.start == self.end)

    @property
    def middle(self) -> Moment:
        return self.start + (self.end - self.start) / 2

    def __str__(self) -> str:
        """Whole days are given by the first and the last of them."""
        if self.is_instant:
            return as_text(self.start)
        if not isinstance(self.start, datetime):
            return f"{self.start:g} to {self.end:g}"
        if not (is_midnight(self.start) and is_midnight(self.end)):
            return f"{as_text(self.start)} to {as_text(self.end)}"
        if (days := (self.end - self.start).days) == 1:
            return f"{as_text(self.start)} (1 day)"
        return f"{as_text(self.start)} to {as_text(self.end - DAY)} ({days} days)"


def is_midnight(moment: datetime) -> bool:
    return moment.time() == datetime.min.time()


def begins_month(moment: Moment) -> bool:
    return isinstance(moment, datetime) and moment.day == 1 and is_midnight(moment)


def ends_month(moment: Moment) -> bool:
    return isinstance(moment, datetime) and begins_month(moment + DAY)


def year_as_date(year: float) -> datetime:
    """A fraction is that share of the year's own days."""
    start, end = (datetime(int(year) + later, 1, 1) for later in (0, 1))
    return start + (end - start) * (year % 1)


def in_model_time(periods: Sequence[Period], calendar: Calendar | None, are_years: bool) -> np.ndarray:
    """Return the times, the starts and the ends as three rows. Dates need a calendar; years use one."""
    are_instants = all(start == end for _, start, end in periods)
    moments = [each.time for each in periods] if are_instants else [m for each in periods for m in each]
    if calendar and are_years:
        moments = [year_as_date(year) for year in moments]
    times = calendar.times(moments) if calendar else np.array(moments, dtype=float)
    return np.tile(times, (3, 1)) if are_instants else times.reshape(-1, 3).T


def covered(
    periods: Sequence[Period], dated: str | None, length: Length | None, time_unit: str, place: Place
) -> list[Period]:
    """Apply `dated` and `period` to the distinct, rising periods of one member's rows."""
    times, are_instants = [each.time for each in periods], all(each.is_instant for each in periods)
    try:
        if length is not None:
            return _of_length(times, dated if are_instants else "start", length, time_unit, place)
        if dated is None or not are_instants:
            return list(periods)
        if len(times) < 2:
            raise place.error("has one row, so nothing says how long its period is. Give period = LENGTH.")
        if dated == "start":
            return [Period.between(*pair) for pair in pairwise([*times, continued(times)])]
        return [Period(end, start, end) for start, end in pairwise([continued(times[::-1]), *times])]
    except OverflowError:
        raise place.error("its periods reach past the years 1 to 9999. Correct them.") from None


def _of_length(
    times: Sequence[Moment], dated: str | None, length: Length, time_unit: str, place: Place
) -> list[Period]:
    step: Any = length
    if not isinstance(length, CalendarStep):
        if length < 0:
            raise place.error(f"period is {length:g}. Give a length of time above zero.")
        if isinstance(times[0], datetime):
            step = timedelta(days=length * (days_in(time_unit) or 1))
    elif isinstance(times[0], datetime):
        return _on_calendar(times, dated, length)
    elif days := days_in(time_unit):
        step = length.days / days
    else:
        raise place.error(f'period = "{length}" needs the model\'s time_unit. Set that, or give a number.')
    if dated == "start":
        return [Period.between(time, time + step) for time in times]
    return [Period(time, time - step, time) for time in times]


def _on_calendar(times: Sequence[datetime], dated: str | None, step: CalendarStep) -> list[Period]:
    """Without `dated`, a date stands for the day, month or year in which it lies."""
    if step.months and dated != "start" and all(map(ends_month, times)):
        return [Period(time, step.after(time + DAY, -1), time + DAY) for time in times]
    if dated is None and step.count == 1 and step.unit != "week":
        in_year, in_month = step.unit != "year", step.unit == "day"
        starts = [datetime(t.year, t.month if in_year else 1, t.day if in_month else 1) for t in times]
        return [Period(time, start, step.after(start)) for time, start in zip(times, starts, strict=True)]
    if dated == "start" or (dated is None and step.months and all(map(begins_month, times))):
        return [Period.between(time, step.after(time)) for time in times]
    return [Period(time, step.after(time, -1), time) for time in times]


def continued(times: Sequence[Moment], steps: int = 1) -> Moment:
    """Go on from the last of some rising or falling times as it follows the one before, by the calendar."""
    before, last = times[-2:]
    if isinstance(last, datetime):
        for shift in (timedelta(), DAY):  # The last days of months are followed by the first.
            dates = [time + shift for time in times[-3:]]
            is_monthly = len({(date.day, date.time()) for date in dates}) == 1
            if is_monthly and (len(dates) > 2 or dates[0].day == 1):
                months = 12 * (dates[-1].year - dates[-2].year) + dates[-1].month - dates[-2].month
                return CalendarStep(1, "month").after(dates[-1], steps * months) - shift
    return last + steps * (last - before)


def on_a_line(times: Sequence[Moment]) -> np.ndarray:
    """Return numbers as they are, and dates as days from the first."""
    if isinstance(times[0], datetime):
        return np.array([(moment - times[0]) / DAY for moment in times])
    return np.array(times, dtype=float)


def spacing(times: Sequence[Moment]) -> tuple[float, float]:
    """Return the usual step between rising times, and the share of the steps that are like it."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(on_a_line(times))
        if not steps.size:
            return np.nan, 0.0
        usual = np.sort(steps)[(steps.size - 1) // 2]
        return float(usual), float(np.mean(is_about(steps, usual)))


def is_about(step: Any, usual: float) -> Any:
    return abs(step / usual - 1) < _UNEVEN


def first_jump(times: Sequence[Moment], allowance: float = 0) -> int | None:
    """Find where a regular series skips rows, and return the position of the time after them."""
    if len(times) < 4:
        return None
    usual, share = spacing(times)
    with np.errstate(over="ignore", invalid="ignore"):
        jumps = np.flatnonzero((np.diff(on_a_line(times)) - allowance) / usual > JUMP)
    needed = 0.6 if isinstance(times[0], datetime) or usual in (1, 7) else 0.8
    return int(jumps[0]) + 1 if jumps.size and share >= needed else None


def long_row_doubts(times: Sequence[Moment]) -> list[str]:
    """Say so if counting from row to row would cross rows that seem to be missing."""
    if (after := first_jump(times)) is None:
        return []
    start, end = (as_text(t) if isinstance(t, datetime) else f"{t:g}" for t in times[after - 1 : after + 1])
    usual = spacing(times)[0]
    if isinstance(times[0], datetime):
        named = (
            f'"{unit}"' for unit in ("day", "week", "month", "year") if is_about(usual, days_in(unit) or 0)
        )
        length = next(named, f'"{usual:.0f} days"' if usual >= 1 else "LENGTH")
    else:
        start, length = f"t = {start}", f"{usual:g}"
    return [
        f"one row is taken to cover all the time from {start} to {end}. If rows are missing there, "
        f"add them with no value, or set period = {length}."
    ]


def clearances(periods: Sequence[Period]) -> np.ndarray:
    """Return the sign of the time from each period's end to the next one's start, without rounding."""
    starts, ends = on_a_line([moment for each in periods for moment in each[1:]]).reshape(-1, 2).T
    between = starts[1:] - ends[:-1]
    return np.where(abs(between) > 1e-6 * (ends - starts)[:-1], np.sign(between), 0)


def refuse_overlap(periods: Sequence[Period], length: Length, place: Place) -> None:
    if (overlaps := np.flatnonzero(clearances(periods) < 0)).size:
        first, second = (as_text(periods[overlaps[0] + later].time) for later in (0, 1))
        name = f'"{length}"' if isinstance(length, CalendarStep) else f"{length:g}"
        raise place.error(
            f"the rows at {first} and {second} lie so close that periods of {name} would overlap. "
            "Shorten period, or remove it to count from each row to the next."
        )
