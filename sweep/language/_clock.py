"""When a run starts, and what time a date is."""

from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from sweep._errors import InputError, Place
from sweep.language._expressions.formula import DATE_MARK, Mention
from sweep.language._grammar import constant
from sweep.tables._dates import Calendar, iso, looks_like_date, parse_date
from sweep.tables._steps import CalendarStep


@dataclass(frozen=True)
class Clock:
    start: float = 0.0
    calendar: Calendar | None = None

    def time(self, value: object, place: Place) -> float:
        """Return the time that a number, a date, or arithmetic on them stands for."""
        return constant(value, place, self)

    def time_of(self, date_symbol: str, source: Mention) -> float:
        if self.calendar is None:
            raise no_origin(source)
        return self.date_time(date_symbol)

    def date_time(self, date_symbol: str) -> float:
        assert self.calendar
        return self.calendar.time(datetime.fromisoformat(date_symbol.removeprefix(DATE_MARK)))

    def describe(self, time: float) -> str:
        """Word a time for a message, with its date if there is one."""
        date = self.calendar and self.calendar.dates([time])[0].item()
        return f"t = {time:g} ({iso(date)})" if isinstance(date, datetime) else f"t = {time:g}"


def no_origin(source: Mention) -> InputError:
    what = "steps by the calendar" if CalendarStep.parse(source.text) else "has a date"
    return source.error(
        f"{what}, but nothing says which date is t = 0. Set origin, or give t_start as a date."
    )


class Timed(Protocol):
    """What a clock needs to know of a model."""

    @property
    def clock(self) -> Clock: ...

    @property
    def time_unit(self) -> str: ...


def read_clock(origin: object, t_start: object, spec: Timed, place: Place) -> Clock:
    """Make a run's clock.

    The origin is the one given, or else the model's, or else a start that is a date.
    """
    calendar = spec.clock.calendar
    if origin is not None:
        calendar = calendar_from(origin, spec.time_unit, place.at("origin"))
    elif calendar is None and looks_like_date(t_start, as_time=True):
        calendar = calendar_from(t_start, spec.time_unit, place.at("t_start"))
    start = 0.0 if t_start is None else Clock(0.0, calendar).time(t_start, place.at("t_start"))
    return Clock(start, calendar)


def calendar_from(origin: object, time_unit: str, place: Place) -> Calendar:
    if not looks_like_date(origin, as_time=True):
        raise place.error(f"should be a date such as 2021-01-01, but is {str(origin)[:60]}.")
    return Calendar.of(parse_date(origin, place), time_unit, place)
