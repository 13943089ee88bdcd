"""Lengths of time on the calendar, such as "week" or "3 months"."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import datetime, timedelta

from sweep.tables._units import DAYS_IN

_SPELLING = re.compile(r"(?:([1-9]\d{0,3}) +)?(day|week|month|year)s?")


@dataclass(frozen=True)
class CalendarStep:
    count: int
    unit: str

    @classmethod
    def parse(cls, text: object) -> "CalendarStep | None":
        """Return the step that `text` spells, or None if it is anything else."""
        found = _SPELLING.fullmatch(text.strip().lower()) if isinstance(text, str) else None
        return cls(int(found[1] or 1), found[2]) if found else None

    def __str__(self) -> str:
        return self.unit if self.count == 1 else f"{self.count} {self.unit}s"

    @property
    def months(self) -> int:
        """The length in months, or 0 for days and weeks, whose length never varies."""
        return self.count * {"month": 1, "year": 12}.get(self.unit, 0)

    @property
    def days(self) -> float:
        """The mean length in days."""
        return self.count * DAYS_IN[self.unit]

    def after(self, moment: datetime, steps: int = 1) -> datetime:
        """Go some steps on, or back. Months keep the day, or take the last of a month that is too short.

        Raises OverflowError outside the years 1 to 9999.
        """
        if not self.months:
            return moment + timedelta(days=steps * self.days)
        year, month = divmod(12 * moment.year + moment.month - 1 + steps * self.months, 12)
        if not 1 <= year <= 9999:
            raise OverflowError("date value out of range")
        return moment.replace(year, month + 1, min(moment.day, monthrange(year, month + 1)[1]))
