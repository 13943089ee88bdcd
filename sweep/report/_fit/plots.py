"""Plots of a fit."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from sweep._errors import suggest
from sweep.fitting._coverage import coverage, series_names
from sweep.report._fit.quantities import Reproduction, Scalar, reproduction, scalars
from sweep.report._plots import canvas
from sweep.report._plots.ticks import date_ticks
from sweep.report._selection import Result, Selection, selected
from sweep.study._sampling.distributions import Distribution

MOST_PANELS = 12
_MOST_PAIRS = 6
_MOST_POINTS = 600


def predictive(result: Result, series: str | None = None, *, ax: Axes | None = None) -> Axes | np.ndarray:
    """A fit's observations under the band that it predicts, and the forecast past them.

    Args:
        series: A name from [observations]. By default the first. Each of its elements gets a panel.
    """
    with selected(result, None, ["fit"]) as fit:
        names = series_names(fit.data)
        if (name := series or names[0]) not in names:
            raise fit.error(f'there is no series "{name}". {suggest(name, names)}')
        sets = fit.data[f"{name}_observed"].dims[:-1]
        held = coverage(fit.data, name, held_out=True)
        note = f"Held out: {held}" if held.values else f"Fitted: {coverage(fit.data, name, held_out=False)}"
        title = f"{name}, observed and predicted"
        if not sets:
            ax = canvas.axes(ax)
            canvas.heading(ax, title, note, _prediction(ax, fit, fit.data, name))
            return ax
        elements = list(np.ndindex(fit.data[f"{name}_observed"].shape[:-1]))
        axes = canvas.panels(min(len(elements), MOST_PANELS), 2, 1.3, sharex=True)
        for index, (each, element) in enumerate(zip(axes, elements, strict=False)):
            data = fit.data.isel(dict(zip(sets, element, strict=True)))
            legend = _prediction(each, fit, data, name)
            canvas.facet(axes, index, 2, ", ".join(str(data[dimension].item()) for dimension in sets))
        canvas.figure_heading(axes[0], title, f"{note}{_first(len(axes), len(elements))}", legend)
        return axes


def _prediction(ax: Axes, fit: Selection, data: xr.Dataset, name: str) -> dict[str, Any]:
    times, seen = data[f"{name}_time"].values, data[f"{name}_observed"].values
    band, is_held = data[f"{name}_predicted"].values, data[f"{name}_held_out"].values > 0
    if f"{name}_forecast" in data:
        times = np.r_[times, data[f"{name}_forecast_time"].values]
        band = np.hstack([band, data[f"{name}_forecast"].values])
    x, shares, last = _time_axis(ax, fit, times), fit.shares, np.flatnonzero(~is_held)[-1]
    legend: dict[str, Any] = {}
    for part, colour, text in (
        (slice(last + 1), canvas.BLUE, f"{shares[-1] - shares[0]:.0%} band"),
        (slice(last, None), canvas.ORANGE, "forecast"),
    ):
        if len(x[part]) > 1:
            legend[text] = ax.fill_between(
                x[part], band[0, part], band[-1, part], color=colour, alpha=0.25, lw=0
            )
            ax.plot(x[part], band[abs(shares - 0.5).argmin(), part], color=colour, lw=1.4)
    x, band = x[: len(seen)], band[:, : len(seen)]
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


def _time_axis(ax: Axes, fit: Selection, times: np.ndarray) -> np.ndarray:
    """Dates if the study has them."""
    if calendar := fit.study.specification.clock.calendar:
        date_ticks(ax.xaxis)
        return dates.date2num(calendar.dates(times))
    canvas.scale(ax, "x")
    canvas.label(ax.xaxis, "time", fit.study.specification.time_unit)
    return times


def posterior(result: Result, parameters: Sequence[str] | None = None) -> np.ndarray:
    """Each fitted parameter's posterior, against its prior.

    Args:
        parameters: By default the first twelve.
    """
    with selected(result, None, ["fit"]) as fit:
        every = _parameters(fit, parameters)
        columns = 2 if len(every) < 7 else 3
        axes = canvas.panels(min(len(every), MOST_PANELS), min(columns, len(every)), 1.15)
        for ax, each in zip(axes, every, strict=False):
            legend = _histogram(ax, each.draws, fit.study.design.distributions[each.name])
            canvas.label(ax.xaxis, each.name, each.unit, is_small=True)
        note = f"A prior that lies flat was far wider{_first(len(axes), len(every))}"
        canvas.figure_heading(axes[0], "Prior and posterior", note, legend)
        return axes


def _histogram(ax: Axes, draws: np.ndarray, prior: Distribution | None = None) -> dict[str, Any]:
    """Heights are shares of the draws, so that a discrete prior needs no density."""
    low, high = np.quantile(draws, [0.001, 0.999])
    margin = 0.4 * (high - low) or 0.5
    low, high = low - margin, high + margin
    if prior and not prior.is_discrete and max(low, prior.low) < min(high, prior.high):
        low, high = max(low, prior.low), min(high, prior.high)
    edges = np.linspace(low, high, 41)
    shares = np.histogram(draws, edges)[0] / len(draws)
    legend: dict[str, Any] = {"posterior": ax.stairs(shares, edges, fill=True, color=canvas.BLUE, alpha=0.6)}
    if prior:
        middles = (edges[1:] + edges[:-1]) / 2
        if prior.is_discrete:
            chances = np.histogram(prior.quantile((np.arange(4000) + 0.5) / 4000), edges)[0] / 4000
            legend["prior"] = ax.stairs(chances, edges, color=canvas.RED)
        else:
            chances = np.exp(prior.log_density(middles)) * np.diff(edges)
            (legend["prior"],) = ax.plot(middles, chances, color=canvas.RED, lw=1.4)
    ax.set(yticks=[], xlim=(low, high), ylim=(0, 1.25 * shares.max()))
    ax.spines["left"].set_visible(False)
    canvas.scale(ax, "x")
    return legend


def pairs(result: Result, parameters: Sequence[str] | None = None) -> np.ndarray:
    """The draws of a fit in the six pairs of parameters that are most closely linked.

    Args:
        parameters: Those among which pairs are sought. By default all.
    """
    with selected(result, None, ["fit"]) as fit:
        every = _parameters(fit, parameters)
        if len(every) < 2:
            raise fit.error("a pair needs two fitted parameters. Use `plot.posterior` for one.")
        links = linked_pairs(every)
        axes = canvas.panels(min(len(links), _MOST_PAIRS), min(len(links), 2), 1.6)
        for ax, (one, other, correlation) in zip(axes, links, strict=False):
            step = math.ceil(len(one.draws) / _MOST_POINTS)
            ax.plot(one.draws[::step], other.draws[::step], ".", ms=2.5, color=canvas.BLUE, alpha=0.4, mew=0)
            ax.set_title(f"{correlation:z.2f}".replace("-", "−"), size="small", color=canvas.GREY, pad=2)
            for which, each in (("x", one), ("y", other)):
                canvas.scale(ax, which)  # type: ignore[arg-type]
                canvas.label(getattr(ax, f"{which}axis"), each.name, is_small=True)
        note = f"With rank correlations, the strongest first{_first(len(axes), len(links))}"
        canvas.figure_heading(axes[0], "Pairs of parameters", note)
        return axes


def linked_pairs(every: Sequence[Scalar]) -> list[tuple[Scalar, Scalar, float]]:
    from scipy.stats import rankdata

    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.corrcoef(rankdata([each.draws for each in every], axis=1)))
    found = [(every[i], every[j], float(correlations[i, j])) for i, j in combinations(range(len(every)), 2)]
    return sorted(found, key=lambda link: -abs(link[2]))


def reproduction_number(result: Result, *, ax: Axes | None = None) -> Axes:
    """Rt through time, over the draws of a fit."""
    with selected(result, None, ["fit"]) as fit:
        return rt_band(fit, reproduction(fit.data, fit.study), ax)


def rt_band(fit: Selection, numbers: Reproduction, ax: Axes | None = None) -> Axes:
    if numbers.rt is None:
        raise fit.error('it has no Rt. Fit with the output "series(Rt)" to see why.')
    ax, (low, middle, high) = canvas.axes(ax), np.quantile(numbers.rt, [0.025, 0.5, 0.975], axis=0)
    x = _time_axis(ax, fit, np.r_[numbers.times, last_fitted_time(fit)])
    legend = {
        "median": ax.plot(x[:-1], middle, color=canvas.BLUE)[0],
        "95% of the draws": ax.fill_between(x[:-1], low, high, color=canvas.BLUE, alpha=0.25, lw=0),
        "end of the data": ax.axvline(x[-1], color=canvas.GREY, lw=0.9, ls=":"),
    }
    ax.axhline(1, color=canvas.RED, lw=0.9, ls="--")
    canvas.scale(ax, "y", grid=True)
    canvas.label(ax.yaxis, "Rt")
    canvas.heading(ax, "The reproduction number through time", legend=legend)
    return ax


def r0_histogram(draws: np.ndarray) -> Axes:
    ax = canvas.axes(None)
    _histogram(ax, draws)
    if draws.min() < 1 < draws.max():
        ax.axvline(1, color=canvas.RED, lw=0.9, ls="--")
    canvas.label(ax.xaxis, "R0")
    canvas.heading(ax, "The posterior of R0")
    return ax


def last_fitted_time(fit: Selection) -> float:
    return max(each.fitted.grid[-1] for each in fit.study.observed)


def _parameters(fit: Selection, names: Sequence[str] | None) -> list[Scalar]:
    known = {each.name: each for each in scalars(fit.data) if each.name in fit.study.design.names}
    names = [names] if isinstance(names, str) else names or list(known)
    for name in names:
        if name not in known:
            raise fit.error(f'"{name}" was not fitted. {suggest(name, known)}')
    return [known[name] for name in names]


def _first(shown: int, total: int) -> str:
    return f". The first {shown} of {total:,}" if shown < total else ""
