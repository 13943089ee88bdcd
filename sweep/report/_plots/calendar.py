"""Dates on an axis whose values stay the model's times."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator

from sweep.tables._dates import Calendar


def calendar_ticks(axis: Axis, calendar: Calendar, most: int = 6) -> None:
    ticks = _DateLocator(calendar, most)
    axis.set_major_locator(ticks)
    axis.set_major_formatter(_DateFormatter(ticks))


class _DateLocator(Locator):
    def __init__(self, calendar: Calendar, most: int) -> None:
        self._origin, self._days = dates.date2num(calendar.origin), calendar.days
        self._locator = dates.AutoDateLocator(minticks=2, maxticks=most)
        for period, steps in ((dates.MONTHLY, [1, 2, 3, 4, 6]), (dates.DAILY, [1, 2, 4, 7, 14])):
            self._locator.intervald[period] = steps
            self._locator.maxticks[period] = max(most, 5)

    def moments(self, times: Any) -> Any:
        return dates.num2date((self._origin + np.asarray(times) * self._days).clip(-719_000, 2_932_000))

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        times = (np.array(self._locator.tick_values(*self.moments([low, high]))) - self._origin) / self._days
        return times[(low <= times) & (times <= high)]


class _DateFormatter(Formatter):
    def __init__(self, ticks: _DateLocator) -> None:
        self._ticks = ticks

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        """The year stands under the first tick, and wherever it changes."""
        moments = self._ticks.moments(values)
        if all((each.month, each.day, each.hour) == (1, 1, 0) for each in moments):
            return [str(each.year) for each in moments]
        has_hours, has_days = any(m.hour or m.minute for m in moments), any(m.day > 1 for m in moments)
        texts = []
        for index, each in enumerate(moments):
            text = f"{each.day} {each:%b}" if has_days or has_hours else f"{each:%b}"
            text += f"\n{each:%H:%M}" * has_hours
            texts.append(text + f"\n{each.year}" * (not index or each.year != moments[index - 1].year))
        return texts
