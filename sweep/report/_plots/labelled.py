"""Summaries along scenarios or the labels of a set, which have nothing between them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note, fix_others, in_order, some_of
from sweep.report._positions import legend_text, value_text
from sweep.report._selection import Selection

_MOST_ROWS, _MOST_MARKS, _MOST_UNSORTED = 30, 4, 6


def summary_by_label(result: Selection, output: str, along: str, by: str | None, ax: Axes | None) -> Axes:
    """A row for each label, with the median and the central intervals of its runs."""
    whole = fix_others(result, output, [along, by])
    result = _sorted(whole, along, whole.statistic(output))
    result = in_order(result, by, _MOST_MARKS) if by else result
    cells = [result.isel({by: index}) for index in range(result.data.sizes[by])] if by else [result]
    is_spread, middle = result.varies_by_run(output), result.statistic(output)
    ax = _rows(result, along, len(cells), ax)
    legend: dict[str, Any] = {}
    ends = [end for band in result.bands(output) * is_spread for end in (band.low, band.high)]
    drawn = np.array([middle, *ends])
    canvas.scale(ax, "x", is_log := canvas.spans_decades(drawn), grid=True)
    rows = np.arange(result.data.sizes[along])
    if (finite := drawn[np.isfinite(drawn)]).size:
        ax.update_datalim([(finite.min(), 0), (finite.max(), 0)])
        ax.autoscale_view(scaley=False)
    limits = ax.set_xlim(ax.get_xlim())
    for index, cell in enumerate(cells):
        colour, places = canvas.COLOURS[index], rows + (index - (len(cells) - 1) / 2) * 0.7 / len(cells)
        for band in cell.bands(output) * is_spread:
            style: dict[str, Any] = {
                "colors": colour,
                "alpha": 0.45,
                "linewidth": 1.5 if band.share > 0.7 else 5,
            }
            line = ax.hlines(places, band.low.clip(*limits), band.high.clip(*limits), **style)
            legend |= {} if by else {f"{100 * band.share:g}% of runs": line}
        values = cell.statistic(output).values
        (mark,) = ax.plot(values, places, canvas.MARKERS[index], color=colour, markersize=5)
        ax.plot(np.where(np.isposinf(values), limits[1], np.nan), places, ">", color=colour, clip_on=False)
        if by or is_spread:
            legend[legend_text(cell.data, by) if by else str(middle.name).split()[0]] = mark
    for level in result.landmarks(output):
        if limits[0] <= level <= limits[1]:
            legend["threshold"] = ax.axvline(level, color=canvas.RED, linewidth=1.1, linestyle="--")
    canvas.label(ax.xaxis, result.title(output), result.unit(output), "on a log scale" if is_log else "")
    shares = " and ".join(f"{100 * band.share:g}%" for band in result.bands(output)[::-1])
    notes = [f"lines hold {shares} of runs"] * bool(by and ends) + [
        some_of(result, whole, k) for k in (along, by)
    ]
    notes += ["infinite values are off the right"] * bool(np.isposinf(drawn).any())
    canvas.heading(ax, f"{result.heading(output)} by {along}", at_note(result.where(output), *notes), legend)
    return ax


def chance_by_label(result: Selection, output: str, along: str, title: str, ax: Axes | None) -> Axes:
    whole = fix_others(result, output, [along])
    result = _sorted(whole, along, whole.variable(output, "exceedance"))
    chance, (low, high) = result.variable(output, "exceedance").values, result.limits(output, "exceedance")
    ax, rows = _rows(result, along, 1, ax), np.arange(len(chance))
    ax.barh(rows, chance, 0.6, color=canvas.PALE_BLUE)
    ax.hlines(rows, low, high, colors=canvas.INK, linewidth=1)
    ax.set_xlim(0, 1)
    canvas.scale(ax, "x", grid=True, is_share=True)
    canvas.label(ax.xaxis, "probability" if result.is_random else "share of the runs")
    canvas.heading(ax, title, at_note(result.where(output), some_of(result, whole, along)))
    return ax


def _sorted(result: Selection, along: str, values: xr.DataArray) -> Selection:
    """Put many labels in the order of their values, the highest first. Numbered ones, such as ages, stay."""
    labels = result.data[along].values
    if len(labels) <= _MOST_UNSORTED or all(label.lstrip("<>=")[:1].isdigit() for label in labels):
        return in_order(result, along, _MOST_ROWS)
    highest = np.fmax.reduce(values.transpose(along, ...).values.reshape(len(labels), -1), axis=1)
    return result.isel({along: np.argsort(-highest, kind="stable")[:_MOST_ROWS].tolist()})


def _rows(result: Selection, along: str, marks: int, ax: Axes | None) -> Axes:
    count = result.data.sizes[along]
    ax = canvas.axes(ax, float(np.clip(1.6 + count * (0.16 + 0.1 * marks), 2.6, 8)))
    names = [canvas.plain(value_text(result.data, along, index), 18) for index in range(count)]
    ax.set_yticks(range(count), names, color=canvas.INK)
    ax.set_ylim(count - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    return ax
