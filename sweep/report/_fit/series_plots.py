"""Plots of what a fit predicts for its observations."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from sweep._errors import suggest
from sweep._words import capitalised
from sweep.fitting._coverage import coverage, series_names, stored
from sweep.fitting._prediction import last_fitted
from sweep.report._fit.quantities import score_text
from sweep.report._plots import canvas
from sweep.report._plots.ticks import date_ticks
from sweep.report._selection import Result, Selection, selected
from sweep.store._variables import find

MOST_PANELS = 12
_FEWEST_EARLIER_ROWS = 8


def predictive(result: Result, series: str | None = None, *, ax: Axes | None = None) -> Axes | np.ndarray:
    """Plot a fit's observations under the band that it predicts, and the forecast past them.

    Args:
        series: A name from [observations]. By default the first. Each of its elements gets a panel.
    """
    with selected(result, None, ["fit"]) as fit:
        name = _series(fit, series)
        held = coverage(fit.data, name, held_out=True)
        note = f"Held out: {held}" if held.values else f"Fitted: {coverage(fit.data, name, held_out=False)}"
        return _panels(fit, name, f"{name}, observed and predicted", note, ax, is_close_up=False)


def forecast(result: Result, series: str | None = None, *, ax: Axes | None = None) -> Axes | np.ndarray:
    """Plot a fit's forecast from close by, with the rows that were held out and the last fitted ones.

    Args:
        series: A name from [observations]. By default the first. Each of its elements gets a panel.
    """
    with selected(result, None, ["fit"]) as fit:
        if not has_forecast(fit.data, name := _series(fit, series)):
            raise fit.error(f"it has no forecast of {name}. Fit with [fit] until, or with a later t_end.")
        note = capitalised(score_text(fit.data, name)) or "No rows were held out to test it"
        return _panels(fit, name, f"The forecast of {name}", note, ax, is_close_up=True)


def has_forecast(fit: xr.Dataset, name: str) -> bool:
    return find(fit, name, "forecast") is not None or bool(stored(fit, name, "held_out").any())


def _series(fit: Selection, wanted: str | None) -> str:
    names = series_names(fit.data)
    if (name := wanted or names[0]) not in names:
        raise fit.error(f'there is no series "{name}". {suggest(name, names)}')
    return name


def _panels(
    fit: Selection, name: str, title: str, note: str, ax: Axes | None, is_close_up: bool
) -> Axes | np.ndarray:
    seen = stored(fit.data, name, "observed")
    if not (sets := seen.dims[:-1]):
        ax = canvas.axes(ax)
        canvas.heading(ax, title, note, _prediction(ax, fit, fit.data, name, is_close_up))
        return ax
    elements = list(np.ndindex(seen.shape[:-1]))
    legend: dict[str, Any] = {}
    axes = canvas.panels(min(len(elements), MOST_PANELS), 2, 1.3, sharex=True)
    for index, (each, element) in enumerate(zip(axes, elements, strict=False)):
        data = fit.data.isel(dict(zip(sets, element, strict=True)))
        legend |= _prediction(each, fit, data, name, is_close_up)
        canvas.facet(axes, index, 2, ", ".join(str(data[dimension].item()) for dimension in sets))
    canvas.figure_heading(axes[0], title, f"{note}{first_of(len(axes), len(elements))}", legend)
    return axes


def _prediction(ax: Axes, fit: Selection, data: xr.Dataset, name: str, is_close_up: bool) -> dict[str, Any]:
    times, seen, band = (stored(data, name, each).values for each in ("time", "observed", "predicted"))
    is_held = stored(data, name, "held_out").values > 0
    naive, past = last_fitted(seen, is_held), int(np.sum(~is_held))
    if (future := find(data, name, "forecast")) is not None:
        # From close by, the rows that test a forecast must not be lost beside what lies beyond them.
        later = slice(max(is_held.sum(), _FEWEST_EARLIER_ROWS) if is_close_up and is_held.any() else None)
        times = np.r_[times, stored(data, name, "forecast_time").values[later]]
        band = np.hstack([band, future.values[:, later]])
    first = max(past - max(len(times) - past, _FEWEST_EARLIER_ROWS), 0) if is_close_up else 0
    x, seen, band, is_held = time_axis(ax, fit, times[first:]), seen[first:], band[:, first:], is_held[first:]
    legend = _bands(ax, x, band, fit.shares, past - first - 1)
    x, band = x[: len(seen)], band[:, : len(seen)]
    if is_close_up and is_held.any() and not np.isnan(naive):
        (legend["last fitted row"],) = ax.plot(
            x[[past - first - 1, -1]], [naive] * 2, color=canvas.GREY, lw=1.2, ls="--"
        )
    is_missed, size = (seen < band[0]) | (seen > band[-1]), 3.6 if len(seen) < 100 else 2
    for text, chosen, colour, face in (
        ("fitted", ~is_held & ~is_missed, canvas.INK, canvas.INK),
        ("held out", is_held & ~is_missed, canvas.INK, "white"),
        ("missed", is_missed, canvas.RED, canvas.RED),
    ):
        if (chosen := chosen & ~np.isnan(seen)).any():
            marker = "D" if text == "missed" else "o"
            (legend[text],) = ax.plot(
                x[chosen], seen[chosen], marker, ms=size, color=colour, mfc=face, mew=0.9
            )
    canvas.scale(ax, "y", grid=True)
    canvas.label(ax.yaxis, name)
    return legend


def _bands(ax: Axes, x: np.ndarray, band: np.ndarray, shares: np.ndarray, last: int) -> dict[str, Any]:
    """Draw the widest stored band and its median, whose colour changes at the `last` fitted row."""
    legend = {}
    for part, colour, text in (
        (slice(last + 1), canvas.BLUE, f"{shares[-1] - shares[0]:.0%} band"),
        (slice(last, None), canvas.ORANGE, "forecast"),
    ):
        if len(x[part]) > 1:
            legend[text] = ax.fill_between(
                x[part], band[0, part], band[-1, part], color=colour, alpha=0.25, lw=0
            )
            ax.plot(x[part], band[abs(shares - 0.5).argmin(), part], color=colour, lw=1.4)
    return legend


def time_axis(ax: Axes, fit: Selection, times: np.ndarray) -> np.ndarray:
    """Label the x axis, with dates if the study has them, and give the times as positions on it."""
    if calendar := fit.study.specification.clock.calendar:
        date_ticks(ax.xaxis)
        return dates.date2num(calendar.dates(times))
    canvas.scale(ax, "x")
    canvas.label(ax.xaxis, "time", fit.study.specification.time_unit)
    return times


def first_of(shown: int, total: int) -> str:
    return f". The first {shown} of {total:,}" if shown < total else ""
