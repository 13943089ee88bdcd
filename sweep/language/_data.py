"""Parameters that follow a measured series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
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
from sweep.tables._times import Times
from sweep.tables._units import DAYS_IN, period_named


@dataclass(frozen=True, eq=False)
class Measured:
    """It stands in a lookup for its curve, which has no times until the origin is known."""

    name: str
    times: Times
    values: np.ndarray
    interpolation: Interpolation
    outside: str | None
    period: float | None
    lag: Formula
    place: Place

    @property
    def is_dated(self) -> bool:
        return isinstance(self.times[0], datetime)

    def span(self, calendar: Calendar) -> tuple[float, float]:
        """What it covers. The last of a series of steps lasts as long as the longest."""
        times = calendar.times(self.times)
        last = np.diff(times[-4:]).max(initial=0) if self.interpolation == "step" else 0
        return float(times[0]), float(times[-1] + last)

    def curve(self, calendar: Calendar, time_unit: str) -> Curve:
        times = calendar.times(self.times)
        period = self._period(times, time_unit) if self.outside == "repeat" else None
        with np.errstate(all="ignore"):
            if not np.isfinite(np.diff(self.values) / np.diff(times)).all() or not np.isfinite(np.ptp(times)):
                raise self.place.error("has times or values too extreme to interpolate. Rescale them.")
        return Curve.through(times, self.values, self.interpolation, period)

    def _period(self, times: np.ndarray, time_unit: str) -> float:
        span = float(times[-1] - times[0])
        if self.period is not None:
            if self.period < span * (1 - 1e-12) or self.period <= 0:
                raise self.place.error(
                    f"period is {self.period:g}, but the times span {span:g}. Lengthen it."
                )
            return self.period
        if len(times) < 2:
            raise self.place.error('one value cannot repeat. Write outside = "hold".')
        steps = np.diff(times)
        longer = span + float(steps.max() if steps.max() < 1.15 * steps.min() else steps[-1])
        days = DAYS_IN[period_named(time_unit) or "day"]
        for period in (span, longer):
            years = period * days / DAYS_IN["year"]
            if round(years) and abs(years - round(years)) * DAYS_IN["year"] <= max(0.76, years / 4):
                return period
        return span if self.values[0] == self.values[-1] else longer


def axes_of(key: Key) -> list[tuple[str, tuple[str | int, ...]]]:
    return [(axis.set, axis.labels) for axis in key.axes]


def measured(key: Key, table: DataTable) -> Iterator[tuple[str, Positions, Formula, Measured]]:
    """For each element of the key. Files were read before, so the table holds its own numbers."""
    place = key.place
    if table.period is not None and table.outside != "repeat":
        raise place.error('has a period, but does not repeat. Add outside = "repeat".')
    series = read_series(table, Path(), place, axes_of(key), table.interpolation == "step")
    period = None if table.period is None else constant(table.period, place)
    lags = key.template(table.lag)
    for name, positions in key.members():
        values, lag = series.values[tuple(positions[index] for index in key.indices.own)], lags(positions)
        each = Measured(name, series.times, values, table.interpolation, table.outside, period, lag, place)
        text = f"series of {len(values):,} values" + (f", lagged by {lag.text}" if table.lag else "")
        source = replace(lag.source, text=text, span=(0, len(text)))
        yield (
            name,
            positions,
            Formula(apply("lookup", attached(each), TIME - lag.expr), source, lag.names),
            each,
        )
