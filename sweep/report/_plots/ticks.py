"""Ticks whose numbers are written out, and which never run into each other."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, Formatter, Locator, LogLocator, MaxNLocator, NullFormatter

from sweep._words import in_millions
from sweep.report._plots.calendar import calendar_ticks
from sweep.tables._dates import Calendar

_STEPS = [1, 2, 5, 10]


def number_ticks(
    axis: Axis, is_log: bool = False, is_share: bool = False, preferred: Sequence[float] = ()
) -> None:
    formatter = _NumberFormatter(is_log, is_share)
    axis.set_major_locator(_NumberLocator(is_log, formatter, preferred))
    axis.set_major_formatter(formatter)
    axis.set_minor_formatter(NullFormatter())


class _NumberFormatter(Formatter):
    """Writes numbers with no offset or power of ten to overlook at the end of the axis."""

    def __init__(self, is_log: bool, is_share: bool) -> None:
        self._is_log, self._is_share = is_log, is_share

    def __call__(self, x: float, pos: int | None = None) -> str:
        ends = np.array(self.axis.get_view_interval())  # type: ignore[union-attr]
        if not self._is_log and abs(x) < 1e-9 * np.ptp(ends):
            return "0%" if self._is_share else "0"
        if self._is_share:
            return f"{100 * x:.10g}%"
        largest = np.abs(ends).max()
        if largest >= 2e6 and abs(x) >= 1e6 and (words := in_millions(x, 10)):
            return words.replace("-", "−")
        is_plain = largest < 1e15 and (ends.min() > 1e-5 if self._is_log else largest > 1e-3)
        text = f"{x:,.12g}" if is_plain else np.format_float_scientific(x, 12, trim="-", exp_digits=1)
        return text.replace("e+", "e").replace("-", "−")


class _NumberLocator(Locator):
    """The preferred values, or else the densest round numbers, whose labels fit along the axis."""

    def __init__(self, is_log: bool, formatter: _NumberFormatter, preferred: Sequence[float]) -> None:
        self._is_log, self._formatter, self._preferred = is_log, formatter, np.sort(preferred)

    def __call__(self) -> Any:
        return self.tick_values(*sorted(self.axis.get_view_interval()))  # type: ignore[union-attr]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self._is_log and v1 > 0:
            return (v0 / 2, v1 * 2) if v0 == v1 else (v0 if v0 > 0 else v1 / 1000, v1)
        # Differences of rounding alone are not magnified into a trend.
        return super().nonsingular(v0, v0 if abs(v1 - v0) < 1e-11 * abs(v0) else v1)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        is_log = self._is_log and 0 < 4 * vmin < vmax
        locators: list[Locator] = [FixedLocator(self._preferred.tolist())] if self._preferred.size else []
        if is_log:
            between = ((1, 2, 5), (1, 3)) if vmax < 300 * vmin else ()
            locators += [LogLocator(subs=subs, numticks=8) for subs in between]
            locators += [LogLocator(numticks=most) for most in (8, 5, 3)]
        else:
            locators += [MaxNLocator(most, steps=_STEPS) for most in (7, 5, 3, 2)]
        slack = 1e-9 * (vmin if is_log else vmax - vmin)
        for locator in locators:
            values = np.asarray(locator.tick_values(vmin, vmax))
            values = values[(values >= vmin - slack) & (values <= vmax + slack)]
            if self._fit(values):
                return values
        return values[:: max(1, len(values) - 1)]

    def _fit(self, values: np.ndarray) -> bool:
        axis: Any = self.axis
        is_across = axis.axis_name == "x"
        box, letter = axis.axes.bbox, 0.55 * mpl.rcParams["font.size"] * axis.figure.dpi / 72
        ends = axis.get_transform().transform(np.array([*axis.get_view_interval(), *values])).ravel()
        places = ends[2:] / abs(ends[1] - ends[0]) * (box.width if is_across else box.height)
        sizes = np.array([len(self._formatter(value)) + 1.5 if is_across else 3 for value in values]) * letter
        return bool((np.abs(np.diff(places)) >= (sizes[1:] + sizes[:-1]) / 2).all())


def date_ticks(axis: Axis) -> None:
    """Label an axis whose positions come from `matplotlib.dates.date2num`."""
    calendar_ticks(axis, Calendar(dates.num2date(0).replace(tzinfo=None)))
