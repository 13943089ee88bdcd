"""Plots of a decision against the price, of its samples, and of what drives it."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._errors import Place
from sweep.policy._cells import with_elements
from sweep.report._decision import words
from sweep.report._findings.options import comparison_of, first_decision, held_fixed, title_of
from sweep.report._plots import canvas
from sweep.report._plots.bars import BarRows
from sweep.report._plots.choices import at_note
from sweep.report._plots.options import decision_of
from sweep.report._ranking import IndexEstimates
from sweep.report._section import Exhibit
from sweep.report._selection import At, Result, Selection, selected
from sweep.report._tables.policy import is_sampled
from sweep.study._sampling.designs import scattered_rows

_MOST_OPTIONS, _MOST_FACTORS, _MOST_POINTS = 6, 4, 250


def price_figures(result: Selection, comparison: xr.Dataset) -> list[Exhibit]:
    """The figures that lead the report of a comparison at several prices."""
    options, figures = first_decision(comparison), []
    if not words.has_prices(options) or not is_sampled(options) or options["probability_best"].isnull().all():
        return []
    caption = (
        "The share of samples in which each option is the best. The thick line follows the option to choose, "
        "which has the highest net benefit on average and need not be the one most often best."
    )
    figures.append(Exhibit("acceptability", caption, partial(acceptability, comparison), is_key=True))
    if (options["evpi"] > 0).any():
        caption = "The most that it is worth paying to learn everything, or one factor, before choosing."
        figures.append(Exhibit("information", caption, partial(information, comparison), is_key=True))
    if "cost" in options.attrs:
        caption = "Each dot is one sample, and each ring a mean. Further right and lower is better."
        figures.append(Exhibit("plane", caption, partial(_plane, result, comparison, None), is_key=True))
    return figures


def gain_figures(comparison: xr.Dataset) -> list[Exhibit]:
    caption = (
        "Each factor's share of the variance in how far the best option beats the next. A factor that the "
        "model ignores earns a share if it is correlated with one that matters."
    )
    has_effects = words.gain_effects(first_decision(comparison)) is not None
    return [Exhibit("gain", caption, partial(gain, comparison))] * has_effects


def acceptability(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The chance that each option is the best, against the price, with the acceptability frontier.

    Args:
        result: What `sweep.compare` returns for several prices, or a result whose [compare] has several.
        at: Values for the grid keys that are not chosen between. By default their first.
    """
    options = _with_prices(result, at, Place("acceptability"))
    prices, chances = options["price"].values, words.by_option(options, "probability_best")
    ax, shown, legend = canvas.axes(ax), _leading(options), {}
    for number, colour in zip(shown, canvas.COLOURS, strict=False):
        style: dict[str, Any] = {
            "color": colour,
            "linewidth": 1.4,
            "marker": "o" if len(prices) < 12 else "",
            "ms": 3,
        }
        (legend[words.option_name(options, number)],) = ax.plot(prices, chances[:, number], **style)
    path = words.best_by_price(options)
    for (number, start), stop in zip(path, [*(each for _, each in path[1:]), prices[-1]], strict=False):
        along = np.array([start, *prices[(start < prices) & (prices < stop)], stop])
        heights = np.interp(along, prices, chances[:, number])
        thick: dict[str, Any] = {"linewidth": 6, "alpha": 0.22, "solid_capstyle": "butt", "zorder": 1}
        (legend["best on average"],) = ax.plot(along, heights, color=canvas.INK, **thick)
    ax.set_ylim(-0.02, 1.02)
    canvas.scale(ax, "y", grid=True, is_share=True)
    canvas.label(ax.yaxis, "chance of being the best")
    _price_axis(ax, options)
    canvas.heading(ax, "Which option is best at which price", _note(options, len(shown)), legend)
    return ax


def information(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The value of perfect information against the price, and that of the most valuable factors.

    Args:
        result: What `sweep.compare` returns for several prices, or a result whose [compare] has several.
        at: Values for the grid keys that are not chosen between. By default their first.
    """
    options = _with_prices(result, at, Place("information"))
    prices, whole, width = (options[name].values for name in ("price", "evpi", "evpi_conf"))
    ax = canvas.axes(ax)
    ax.fill_between(prices, np.maximum(whole - width, 0), whole + width, color=canvas.FAINT, linewidth=0)
    legend = {"all factors": ax.plot(prices, whole, color=canvas.INK, linewidth=2)[0]}
    if options.sizes.get("factor", 0) > 1:
        parts = options["evppi"].transpose("factor", "price")
        order = np.argsort(-parts.max("price").values, kind="stable")[:_MOST_FACTORS]
        for each, colour, dashes in zip(parts[order], canvas.COLOURS, ("--", "-.", ":", "--"), strict=False):
            (legend[f"{each['factor'].item()} alone"],) = ax.plot(prices, each, dashes, color=colour, lw=1.4)
    ax.set_ylim(bottom=0)
    canvas.scale(ax, "y", grid=True)
    canvas.label(ax.yaxis, "expected value of knowing", options["evpi"].attrs.get("units", ""))
    _price_axis(ax, options)
    canvas.heading(ax, "What more information is worth", at_note(held_fixed(options)), legend)
    return ax


def plane(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The cost-effectiveness plane: what each option averts and what it costs, sample by sample.

    Args:
        result: A result whose study has a [compare] table with a cost.
        at: Values for the grid keys that are not chosen between. By default their first.
    """
    with selected(result, at) as selection:
        comparison = comparison_of(selection) if selection.has_study else None
        if comparison is None or "cost" not in comparison.attrs:
            raise selection.error(
                "the plane needs the runs of every option, and a [compare] table with a cost."
            )
        return _plane(selection, comparison, ax)


def _plane(result: Selection, comparison: xr.Dataset, ax: Axes | None) -> Axes:
    options, ax, legend = first_decision(comparison), canvas.axes(ax), {}
    averted, extra = _paired_samples(result, comparison)
    shown = _leading(options)
    means = words.by_option(options, "averted"), words.by_option(options, "extra_cost")
    for number, colour in zip(shown, canvas.COLOURS, strict=False):
        ax.plot(averted[number], extra[number], "o", color=colour, ms=2.2, mew=0, alpha=0.35, rasterized=True)
        ring: dict[str, Any] = {"color": colour, "ms": 6, "mew": 1.6, "markerfacecolor": "white", "zorder": 3}
        (legend[words.option_name(options, number)],) = ax.plot(
            means[0][number], means[1][number], "o", **ring
        )
    for line in (ax.axhline, ax.axvline):
        line(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    if "price" in options.attrs:
        legend["break-even"] = ax.axline(
            (0, 0), slope=options.attrs["price"], color=canvas.INK, ls="--", lw=1
        )
    canvas.scale(ax, "x")
    canvas.scale(ax, "y", grid=True)
    canvas.label(
        ax.xaxis, f"{title_of(options, 'outcome')} averted", options["averted"].attrs.get("units", "")
    )
    canvas.label(ax.yaxis, "extra cost", options["extra_cost"].attrs.get("units", ""))
    canvas.heading(ax, "The cost-effectiveness plane", _note(options, len(shown)), legend)
    return ax


def gain(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """Shapley effects on the gain of the best option over the next, the largest first.

    Args:
        result: What `sweep.compare` returns for a price, or a result whose [compare] has one.
        at: Values for the grid keys that are not chosen between. By default their first.
    """
    options = decision_of(result, at, place := Place("gain"))
    if (effects := words.gain_effects(options)) is None:
        raise place.error("this needs a price, and a gain that varies with several uncertain factors.")
    rows = BarRows(effects["factor"].values.tolist(), (), ax)
    rows.bars(IndexEstimates(*(each.values for each in effects.data_vars.values())), canvas.BLUE)
    canvas.label(rows.ax.xaxis, "Shapley effect: share of the variance")
    caution = "not converged" if options["gain_verdict"] else ""
    note = at_note(held_fixed(options), f"at a price of {words.gain_price(options)}", caution)
    canvas.heading(rows.ax, f"What drives {words.gain_subject(options)}", note)
    return rows.ax


def _with_prices(result: Result, at: At, place: Place) -> xr.Dataset:
    if not words.has_prices(options := decision_of(result, at, place)):
        raise place.error("this needs several prices. Give a list or a range as the price of the comparison.")
    return options


def _leading(options: xr.Dataset) -> list[int]:
    """The options that get a colour: of many, those that are most often the best, or else the efficient."""
    if "probability_best" in options:
        scores = np.fmax.reduce(np.atleast_2d(words.by_option(options, "probability_best")), axis=0)
    else:
        scores = -words.by_option(options, "dominance").astype(float)
    return sorted(np.argsort(-scores, kind="stable")[:_MOST_OPTIONS].tolist())


def _note(options: xr.Dataset, shown: int) -> str:
    count = options["averted"].size
    return at_note(held_fixed(options), f"the {shown} likeliest of {count:,} options" * (shown < count))


def _price_axis(ax: Axes, options: xr.Dataset) -> None:
    canvas.scale(ax, "x", canvas.is_geometric(options["price"].values))
    canvas.label(ax.xaxis, "price of averting one", options["price"].attrs.get("units", ""))


def _paired_samples(result: Selection, comparison: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """What each option of the first decision averts and adds to the cost, by option and sample."""
    roles = {role: comparison.attrs[role] for role in ("outcome", "cost")}
    baseline, dims = json.loads(comparison.attrs["baseline"]), comparison["averted"].dims
    runs = with_elements(result.data, result.study, roles, result.place)[list(dict.fromkeys(roles.values()))]
    runs = runs.isel({name: 0 for name in dims if name not in baseline}).load()
    runs = runs.isel(sample=scattered_rows(runs.sizes["sample"], _MOST_POINTS))
    keys = [name for name in dims if name in baseline]
    rise = runs - runs.sel({name: baseline[name] for name in keys}, drop=True)
    outcome, cost = (rise[name].transpose(*keys, "sample").values for name in roles.values())
    return -outcome.reshape(-1, outcome.shape[-1]), cost.reshape(-1, cost.shape[-1])
