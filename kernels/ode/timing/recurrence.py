"""The times of an event that repeats, at equal steps or by the calendar."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from kernels.expr import Expr, apply, larger, number, smaller, where

DAYS_IN_A_MONTH = 365.2425 / 12  # on average
_OVERSHOOT = 1e-9  # of the interval, by which a repeat may miss the stop or the start of the run
_MIDNIGHT = 1e-6  # days; a time this little before midnight is on the next day
_DAYS_BEFORE_YEAR_ONE = 306  # from 1 March of the year 0


@dataclass(frozen=True)
class Months:
    """A step of whole months. It keeps the day of the month, or takes the last day of a shorter month."""

    count: int
    origin: datetime  # the date of t = 0
    days: float  # in one unit of time

    def after(self, start: Expr, steps: Expr) -> Expr:
        origin = (self.origin - datetime.min) / timedelta(days=1) + _DAYS_BEFORE_YEAR_ONE
        day = _floor(start * self.days + (origin + _MIDNIGHT))
        nearest = _floor(day / DAYS_IN_A_MONTH + 0.5)
        month = where(day < _first_day(nearest), nearest - 1, nearest)
        later = month + steps * self.count
        reached = smaller(_first_day(later) + (day - _first_day(month)), _first_day(later + 1) - 1)
        return start + (reached - day) / self.days


@dataclass(frozen=True)
class Recurrence:
    """The times from `start` up to and including `stop`. All three expressions are in the inputs."""

    start: Expr
    every: Expr  # with `months`, the average step
    stop: Expr = field(default_factory=lambda: number(math.inf))
    months: Months | None = None

    def time(self, repeat: Expr) -> Expr:
        """Return the time of this repeat, counted from 0, or infinity if it is past the stop."""
        time = self._unbounded(repeat)
        return where(time <= self.stop + self._slack(self.stop), time, math.inf)

    def first_from(self, begin: Expr) -> Expr:
        """Return the number of the first repeat that is not before `begin`."""
        nearest = larger(_floor((begin - self.start) / self.every + 0.5), 0)
        return where(self._unbounded(nearest) < begin - self._slack(begin), nearest + 1, nearest)

    def _slack(self, limit: Expr) -> Expr:
        return _OVERSHOOT * smaller(self.every, abs(self.start) + abs(limit))

    def _unbounded(self, repeat: Expr) -> Expr:
        if self.months:
            return self.months.after(self.start, repeat)
        return self.start + where(repeat > 0, repeat * self.every, 0)


def _floor(x: Expr) -> Expr:
    return apply("floor", x)


def _first_day(month: Expr) -> Expr:
    """Months and days count from 1 March of the year 0, which puts each leap day last in its year."""
    year = _floor((month + 0.5) / 12)
    leap_days = _floor(year / 4) - _floor((year + 0.5) / 100) + _floor((year + 0.5) / 400)
    return 365 * year + leap_days + _floor((153 * (month - 12 * year) + 2.5) / 5)
