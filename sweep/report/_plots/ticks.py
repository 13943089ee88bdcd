"""Ticks whose numbers are written out, and which never run into each other."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullFormatter

_STEPS = [1, 2, 5, 10]


def number_ticks(axis: Axis, is_log: bool = False, is_share: bool = False) -> None:
    formatter = _Numbers(is_log, is_share)
    axis.set_major_locator(_Ticks(is_log, formatter))
    axis.set_major_formatter(formatter)
    axis.set_minor_formatter(NullFormatter())


class _Numbers(Formatter):
    """With no offset or power of ten to overlook at the end of the axis."""

    def __init__(self, is_log: bool, is_share: bool) -> None:
        self._is_log, self._is_share = is_log, is_share

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not self._is_log and abs(x) < 1e-9 * np.ptp(self.axis.get_view_interval()):  # type: ignore[union-attr]
            x = 0
        if self._is_share:
            return f"{100 * x:.10g}%"
        is_plain = x == 0 or 1e-4 <= abs(x) < 1e7
        text = f"{x:,.12g}" if is_plain else np.format_float_scientific(x, 9, trim="-", exp_digits=1)
        return text.replace("e+", "e").replace("-", "−")


class _Ticks(Locator):
    """The densest round numbers whose labels fit along the axis."""

    def __init__(self, is_log: bool, formatter: _Numbers) -> None:
        self._is_log, self._formatter = is_log, formatter

    def __call__(self) -> Any:
        return self.tick_values(*sorted(self.axis.get_view_interval()))  # type: ignore[union-attr]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self._is_log and v1 > 0:
            return (v0 / 2, v1 * 2) if v0 == v1 else (v0 if v0 > 0 else v1 / 1000, v1)
        return mpl.transforms.nonsingular(v0, v1, expander=0.05, tiny=1e-10)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        is_log = self._is_log and 0 < 4 * vmin < vmax
        linear = [MaxNLocator(most, steps=_STEPS) for most in (7, 5, 3, 2)]
        decades = [LogLocator(numticks=most) for most in (8, 5, 3)]
        between = [LogLocator(subs=subs, numticks=8) for subs in ((1, 2, 5), (1, 3))]
        slack = 0 if is_log else 1e-9 * (vmax - vmin)
        for locator in [*(between if vmax < 300 * vmin else ()), *decades] if is_log else linear:
            values = np.asarray(locator.tick_values(vmin, vmax))
            values = values[
                (values >= vmin * (1 - 1e-12 * is_log) - slack)
                & (values <= vmax * (1 + 1e-12 * is_log) + slack)
            ]
            if self._fit(values):
                break
        return values

    def _fit(self, values: np.ndarray) -> bool:
        axis: Any = self.axis
        is_across = axis.axis_name == "x"
        box, letter = axis.axes.bbox, 0.55 * mpl.rcParams["font.size"] * axis.figure.dpi / 72
        ends = axis.get_transform().transform(np.array([*axis.get_view_interval(), *values])).ravel()
        places = ends[2:] / abs(ends[1] - ends[0]) * (box.width if is_across else box.height)
        sizes = np.array([len(self._formatter(value)) + 1.5 if is_across else 3 for value in values]) * letter
        return bool((np.abs(np.diff(places)) >= (sizes[1:] + sizes[:-1]) / 2).all())
