"""Parameters that follow a measured series."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress
from pathlib import Path

import numpy as np

from kernels.curves import Curve, Interpolation
from kernels.expr import TIME, apply, attached
from sweep._errors import Place
from sweep.language._grammar import Formula, constant
from sweep.language._keys import Key
from sweep.language._schema import DataTable
from sweep.language._sets import Positions
from sweep.tables._dates import Calendar
from sweep.tables._series import read_series
from sweep.tables._steps import CalendarStep
from sweep.tables._timed import TimedValues, Usage
from sweep.tables._timing.periods import Length, Moment, Period, clearances, in_model_time
from sweep.tables._units import DAYS_IN, days_in

ANY_CALENDAR = Calendar(datetime(2000, 1, 1))
"""It lets a model be checked before its origin is known."""


@dataclass(frozen=True, eq=False)
class Measured:
    """The series of one parameter. It stands in for its curve until the origin of dates is known."""

    name: str
    periods: tuple[Period, ...]
    values: np.ndarray
    are_years: bool
    interpolation: Interpolation
    outside: str | None
    cycle: float | None
    lag: Formula
    place: Place

    @property
    def times(self) -> tuple[Moment, ...]:
        return tuple(period.time for period in self.periods)

    @property
    def is_dated(self) -> bool:
        return isinstance(self.periods[0].time, datetime)

    @property
    def first_row(self) -> str:
        """A sentence on the days that the first row covers."""
        first = self.periods[0]
        return (
            f"the first row {'is at' if first.is_instant else 'covers'} {'t = ' * (not self.is_dated)}{first}"
        )

    def _bounds(self, calendar: Calendar | None) -> np.ndarray:
        """Return the starts and the ends of the periods in the model's time."""
        return in_model_time(
            self.periods, calendar or (ANY_CALENDAR if self.is_dated else None), self.are_years
        )[1:]

    def span(self, calendar: Calendar | None) -> tuple[float, float]:
        """Return the times that it covers. If steps outlast their rows, the last does too."""
        starts, ends = self._bounds(calendar)
        if self.interpolation == "step" and not self._rows_meet:
            return float(starts[0]), float(max(ends[-1], starts[-1] + np.diff(starts[-4:]).max(initial=0)))
        return float(starts[0]), float(ends[-1])

    @property
    def _rows_meet(self) -> bool:
        """Whether the series ends in periods that follow on one another, or has just one period."""
        last = self.periods[-4:]
        return not last[-1].is_instant and (len(last) == 1 or not clearances(last).all())

    def curve(self, calendar: Calendar | None, time_unit: str) -> Curve:
        """A step begins with its period. A line or a cubic passes through the middle of each."""
        starts, ends = self._bounds(calendar)
        times, values = starts if self.interpolation == "step" else starts + (ends - starts) / 2, self.values
        period = self._cycle(starts, float(ends[-1]), time_unit) if self.outside == "repeat" else None
        if (
            period
            and starts[0] < starts[-1] < ends[-1]
            and starts[0] + period < ends[-1] - (ends[-1] - starts[-1]) / 4
        ):
            times, values = times[:-1], values[:-1]  # The last row is the first one's return.
        with np.errstate(all="ignore"):
            if not np.isfinite(np.diff(values) / np.diff(times)).all() or not np.isfinite(np.ptp(times)):
                raise self.place.error("has times or values too extreme to interpolate. Rescale them.")
        return Curve.through(times, values, self.interpolation, period)

    def _cycle(self, times: np.ndarray, end: float, time_unit: str) -> float:
        span = float(times[-1] - times[0])
        if self.cycle is not None:
            if self.cycle < span * (1 - 1e-12) or self.cycle <= 0:
                raise self.place.error(f"period is {self.cycle:g}, but the times span {span:g}. Lengthen it.")
            return self.cycle
        if len(times) < 2 and not self._rows_meet:
            raise self.place.error('one value cannot repeat. Write outside = "hold".')
        steps = np.diff(times)
        if self._rows_meet:
            longer = end - float(times[0])
        else:
            longer = span + float(steps.max() if steps.max() < 1.15 * steps.min() else steps[-1])
        days = days_in(time_unit) or 1
        for period in (span, longer):
            years = period * days / DAYS_IN["year"]
            if round(years) and abs(years - round(years)) * DAYS_IN["year"] <= max(0.76, years / 4):
                return period
        return span if self.values[0] == self.values[-1] and not self._rows_meet else longer


def axes_of(key: Key) -> list[tuple[str, tuple[str | int, ...]]]:
    return [(axis.set, axis.labels) for axis in key.axes]


def row_length(period: float | str | None, place: Place) -> Length | None:
    if (step := CalendarStep.parse(period)) or period is None:
        return step
    if isinstance(period, str) and re.fullmatch(r"[\d ]*[^\W\d]{3,}", period):
        raise place.error(
            f'period = "{period}" is not known. Give a number, or a step such as "week" or "3 months".'
        )
    return constant(period, place)


def _length_and_cycle(table: DataTable, place: Place) -> tuple[Length | None, float | None]:
    """In a series that repeats, a number above 0 in `period` is the time after which it does."""
    length = row_length(table.period, place)
    if table.outside == "repeat" and length and not isinstance(length, CalendarStep):
        return None, length
    return length, None


def read_data(key: Key, table: DataTable, folder: Path, time_unit: str, unit: str = "") -> TimedValues:
    """Read a series. `unit` is the one that the model gives this parameter."""
    length = _length_and_cycle(table, key.place)[0]
    usage = Usage(time_unit, (table.unit, unit), length)
    return read_series(table, folder, key.place, axes_of(key), table.interpolation == "step", usage)


def measured(
    key: Key, table: DataTable, time_unit: str
) -> Iterator[tuple[str, Positions, Formula, Measured]]:
    """Yield the series of each element of the key. Files were read before, so the table holds its numbers."""
    place, series = key.place, read_data(key, table, Path(), time_unit)
    cycle, lags = _length_and_cycle(table, place)[1], key.template(table.lag)
    for name, positions in key.members():
        member = tuple(positions[index] for index in key.indices.own)
        own, lag = series.on_calendar[member], lags(positions)
        periods = series.periods if own.all() else tuple(compress(series.periods, own))
        values = series.values[member][own]
        each = Measured(
            name, periods, values, series.are_years, table.interpolation, table.outside, cycle, lag, place
        )
        text = f"series of {len(values):,} values" + (f", lagged by {lag.text}" if table.lag else "")
        source = replace(lag.source, text=text, span=(0, len(text)))
        yield (
            name,
            positions,
            Formula(apply("lookup", attached(each), TIME - lag.expr), source, lag.names),
            each,
        )
