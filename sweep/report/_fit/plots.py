"""Plots of a fit's parameters and reproduction numbers."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from sweep._errors import suggest
from sweep._words import percent
from sweep.fitting._coverage import stored
from sweep.fitting._result import LOG_LIKELIHOOD
from sweep.report._fit.quantities import (
    FittedNumber,
    FittedReproduction,
    fitted_numbers,
    has_draws,
    reproduction,
)
from sweep.report._fit.series_plots import MOST_PANELS, first_of, time_axis
from sweep.report._plots import canvas
from sweep.report._selection import Result, Selection, selected
from sweep.study._sampling.distributions import Distribution

_MOST_PAIRS = 6
_MOST_POINTS = 600


def posterior(result: Result, parameters: Sequence[str] | None = None) -> np.ndarray:
    """Plot each fitted parameter's posterior against its prior.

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
        note = f"A prior that lies flat was far wider{first_of(len(axes), len(every))}"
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
    """Plot the draws of a fit in the six pairs of parameters that are most closely linked.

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
        note = f"With rank correlations, the strongest first{first_of(len(axes), len(links))}"
        canvas.figure_heading(axes[0], "Pairs of parameters", note)
        return axes


def linked_pairs(every: Sequence[FittedNumber]) -> list[tuple[FittedNumber, FittedNumber, float]]:
    from scipy.stats import rankdata

    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.corrcoef(rankdata([each.draws for each in every], axis=1)))
    found = [(every[i], every[j], float(correlations[i, j])) for i, j in combinations(range(len(every)), 2)]
    return sorted(found, key=lambda link: -abs(link[2]))


def profile(result: Result, parameters: Sequence[str] | None = None) -> np.ndarray:
    """Plot the profile likelihoods that [fit] profile asked for, with the level that sets their intervals.

    Args:
        parameters: By default the first twelve.
    """
    with selected(result, None, ["fit"]) as fit:
        every, confidence = _parameters(fit, parameters, "profile"), fit.study.analysis.confidence
        top, fall = float(stored(fit.data, LOG_LIKELIHOOD, "best")), ndtri(0.5 + confidence / 2) ** 2 / 2
        axes = canvas.panels(min(len(every), MOST_PANELS), min(2 if len(every) < 7 else 3, len(every)), 1.15)
        for ax, each in zip(axes, every, strict=False):
            ax.plot(each.statistics["profile_at"], each.statistics["profile"] - top, color=canvas.BLUE)
            legend = {f"{percent(confidence)} interval": ax.axhline(-fall, color=canvas.RED, lw=0.9, ls="--")}
            ax.set_ylim(-2 * fall, 0.1 * fall)
            canvas.scale(ax, "x")
            canvas.scale(ax, "y")
            canvas.label(ax.xaxis, each.name, each.unit, is_small=True)
        note = f"The fall in log-likelihood when one parameter is held{first_of(len(axes), len(every))}"
        canvas.figure_heading(axes[0], "Profile likelihoods", note, legend)
        return axes


def reproduction_number(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot Rt through time, over the draws of a fit or at its best values."""
    with selected(result, None, ["fit"]) as fit:
        return rt_band(fit, reproduction(fit.data, fit.study), ax)


def rt_band(fit: Selection, numbers: FittedReproduction, ax: Axes | None = None) -> Axes:
    if numbers.rt is None:
        raise fit.error('it has no Rt. Fit with the output "series(Rt)" to see why.')
    ax, (low, middle, high) = canvas.axes(ax), np.quantile(numbers.rt, [0.025, 0.5, 0.975], axis=0)
    x = time_axis(ax, fit, np.r_[numbers.times, last_fitted_time(fit)])
    legend: dict[str, Any] = {
        "median" if has_draws(fit.data) else "best fit": ax.plot(x[:-1], middle, color=canvas.BLUE)[0]
    }
    if has_draws(fit.data):
        legend["95% of the draws"] = ax.fill_between(x[:-1], low, high, color=canvas.BLUE, alpha=0.25, lw=0)
    legend["end of the data"] = ax.axvline(x[-1], color=canvas.GREY, lw=0.9, ls=":")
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
    return max(each.fitted.end for each in fit.study.observed)


def _parameters(fit: Selection, names: Sequence[str] | None, statistic: str = "") -> list[FittedNumber]:
    """List the fitted parameters that have this statistic, or by default those that have draws."""
    known = {each.name: each for each in fitted_numbers(fit.data) if each.name in fit.study.design.names}
    if not (known := {name: each for name, each in known.items() if statistic in each.statistics}):
        lack, remedy = (
            ("profile", "with [fit] profile = true")
            if statistic
            else ("draws", 'without [fit] method = "best"')
        )
        raise fit.error(f"this fit has no {lack}. Fit again {remedy}.")
    names = [names] if isinstance(names, str) else names or list(known)
    fault = "has no profile" if statistic else "was not fitted"
    for name in names:
        if name not in known:
            raise fit.error(f'"{name}" {fault}. {suggest(name, known)}')
    return [known[name] for name in names]
