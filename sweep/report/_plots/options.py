"""What each option of a comparison costs and gains."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from sweep._errors import Place
from sweep._words import exact, percent
from sweep.policy._comparing.compare import compare
from sweep.policy._comparing.efficiency import Dominance
from sweep.report._findings.options import held_fixed, title_of, with_titles
from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note
from sweep.report._positions import labelled_by_date, positions_at, spread
from sweep.report._selection import At, Result, selected
from sweep.report._tables.policy import is_sampled, price_of
from sweep.study._scenarios import SCENARIO

_MOST_BARS = 12
_MOST_LABELLED = 20
_MOST_VECTOR_POINTS = 300
# Where a label may stand beside its point, best first: the offset in points, and the alignment.
_SIDES = [(x, y) for y in (-3, 3, -11, 11) for x in (-4, 4)]


def options(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The options as bars, the best first: by net benefit if there is a price, or else by what they avert.

    Args:
        result: What `sweep.compare` returns, or a result whose study has a [compare] table.
        at: Values for the grid keys that are not chosen between. By default their first.
    """
    decision = decision_of(result, at, Place("options"))
    is_priced, outcome = "price" in decision.attrs, title_of(decision, "outcome")
    measure = "net_benefit" if is_priced else "averted"
    mean, low, high = (decision[measure + end].values.ravel() for end in ("", "_low", "_high"))
    order = np.argsort(-mean, kind="stable")[:_MOST_BARS]
    rows, names = np.arange(len(order)), _names(decision)
    ax = canvas.axes(ax, max(2.6, 1.7 + 0.27 * len(order)))
    ax.barh(
        rows,
        np.where(np.isfinite(mean), mean, np.nan)[order],
        0.62,
        color=[canvas.BLUE] + [canvas.PALE_BLUE] * 11,
    )
    ax.set_yticks(rows, [canvas.plain(names[each], 22) for each in order], color=canvas.INK)
    ax.set_ylim(len(order) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    notes = [f"the best {len(order)} of {len(mean):,}" * (len(order) < len(mean))]
    if is_sampled(decision):
        ax.hlines(rows, low[order], high[order], colors=canvas.INK, linewidth=1)
        notes.append(f"lines hold {100 * decision.attrs['confidence']:g}% of the samples")
    if is_priced and is_sampled(decision):
        chances = ax.secondary_yaxis("right")
        chances.set_yticks(
            rows, [percent(each) for each in decision["probability_best"].values.ravel()[order]]
        )
        chances.tick_params(length=0, labelcolor=canvas.INK, labelsize="small")
        chances.spines["right"].set_visible(False)
        canvas.label(chances.yaxis, "chance it is best")
    canvas.scale(ax, "x", grid=True)
    quantity = "mean net benefit" if is_priced else f"mean {outcome} averted"
    canvas.label(ax.xaxis, quantity, decision[measure].attrs.get("units", ""))
    title = f"Net benefit at a price of {price_of(decision)}" if is_priced else "What each option averts"
    canvas.heading(ax, title, at_note(held_fixed(decision), _label_note(decision), *notes))
    return ax


def pareto(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The mean cost of each option against its mean outcome, with the efficient options joined.

    Args:
        result: What `sweep.compare` returns, or a result whose study has a [compare] table with a cost.
        at: Values for the grid keys that are not chosen between. By default their first.
    """
    decision = decision_of(result, at, place := Place("pareto"))
    if "cost" not in decision.attrs:
        raise place.error("there is no cost. Give one in [compare], or as sweep.compare(result, cost=...).")
    ax = canvas.axes(ax)
    legend = _points(ax, decision)
    baseline = json.loads(decision.attrs["baseline"])
    start = decision.sel({name: value for name, value in baseline.items() if name in decision.dims})
    mark: dict[str, Any] = {"color": canvas.RED, "markersize": 8, "markerfacecolor": "none", "zorder": 4}
    (legend["baseline"],) = ax.plot(start["cost_mean"], start["outcome_mean"], "s", **mark)
    for axis, role in ((ax.xaxis, "cost"), (ax.yaxis, "outcome")):
        note = "on a log scale" if axis.get_scale() == "log" else ""
        unit = decision[f"{role}_mean"].attrs.get("units", "")
        canvas.label(axis, f"mean {title_of(decision, role)}", unit, note)
    canvas.heading(ax, "Outcome against cost", at_note(held_fixed(decision), _label_note(decision)), legend)
    _label_points(ax, decision)
    return ax


def decision_of(result: Result, at: At, place: Place) -> xr.Dataset:
    is_compared = isinstance(result, xr.Dataset) and "baseline" in result.attrs
    if is_compared and isinstance(result, xr.Dataset):
        comparison = result
    else:
        with selected(result) as selection:
            comparison = with_titles(compare(result), selection)
    if "acceptability_frontier" in comparison and not comparison["price"].dims:  # one of several prices
        comparison = comparison.assign_attrs(price=comparison["price"].item())
    baseline = json.loads(comparison.attrs["baseline"])
    others = [str(name) for name in comparison["averted"].dims if name not in baseline]
    positions = dict.fromkeys(others, 0) | positions_at(comparison, others, at, place)
    return labelled_by_date(comparison).isel(positions)


def _names(decision: xr.Dataset) -> list[str]:
    keys = decision["averted"].dims
    texts = [[exact(value, 3) for value in decision[name].values.tolist()] for name in keys]
    places = np.ndindex(decision["averted"].shape)
    return [", ".join(each[k] for each, k in zip(texts, place, strict=True)) for place in places]


def _label_note(decision: xr.Dataset) -> str:
    keys = list(map(str, decision["averted"].dims))
    return "" if keys == [SCENARIO] else f"labels give {', '.join(keys)}"


def _flat(decision: xr.Dataset) -> tuple[np.ndarray, ...]:
    return tuple(decision[name].values.ravel() for name in ("cost_mean", "outcome_mean", "dominance"))


def _points(ax: Axes, decision: xr.Dataset) -> dict[str, Any]:
    cost, outcome, standing = _flat(decision)
    path = np.flatnonzero(standing == Dominance.EFFICIENT)
    path = path[np.argsort(cost[path], kind="stable")]
    legend = {"efficient": ax.plot(cost[path], outcome[path], "o-", color=canvas.BLUE, ms=4.5, zorder=3)[0]}
    others: dict[str, Any] = {
        "beaten by a mix": (Dominance.EXTENDED_DOMINATED, {"color": canvas.BLUE, "markerfacecolor": "white"}),
        "dominated": (Dominance.DOMINATED, {"color": "#8d97a5", "markeredgewidth": 0}),
    }
    for name, (code, style) in others.items():
        if (chosen := standing == code).any():
            is_dense = chosen.sum() > _MOST_VECTOR_POINTS
            (legend[name],) = ax.plot(cost[chosen], outcome[chosen], "o", ms=4, rasterized=is_dense, **style)
    ax.margins(0.14, 0.1)
    canvas.scale(ax, "x")
    canvas.scale(ax, "y", canvas.spans_decades(outcome), grid=True)
    return legend


def _label_points(ax: Axes, decision: xr.Dataset) -> None:
    """Label the options that there is room for, the efficient ones first. Of many, label only those."""
    cost, outcome, standing = _flat(decision)
    names, known = _names(decision), np.flatnonzero(np.isfinite(cost + outcome))
    is_efficient = standing[known] == Dominance.EFFICIENT
    if len(known) > _MOST_LABELLED:
        known = known[is_efficient][spread(is_efficient.sum(), _MOST_LABELLED)]
    else:
        known = known[np.argsort(~is_efficient, kind="stable")]
    if engine := ax.figure.get_layout_engine():  # type: ignore[union-attr]
        engine.execute(ax.figure)  # type: ignore[arg-type]
    spots = ax.transData.transform(np.column_stack([cost, outcome])[known])
    taken = [Bbox([spot - 2, spot + 2]) for spot in spots]
    for position, option in enumerate(known):
        colour = canvas.INK if standing[option] == Dominance.EFFICIENT else canvas.GREY
        style: dict[str, Any] = {"size": "x-small", "color": colour, "textcoords": "offset points"}
        text = ax.annotate(canvas.plain(names[option], 28), (cost[option], outcome[option]), (0, 0), **style)
        text.set_in_layout(False)
        for x, y in _SIDES:
            text.set(position=(x, y), ha="right" if x < 0 else "left", va="top" if y < 0 else "bottom")
            box = text.get_window_extent().padded(1)
            # A label that is nearer to another point would be read as that one's.
            gaps = np.hypot(*(spots - spots.clip(box.min, box.max)).T)
            is_inside = ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)
            if is_inside and gaps[position] <= gaps.min() and not box.count_overlaps(taken):
                taken.append(box)
                break
        else:
            text.remove()
