"""Summaries over two grid keys, in colour, with the contour of a threshold."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sweep._words import exact
from sweep.report._plots import canvas
from sweep.report._plots.choices import (
    at_note,
    choose_axis,
    choose_level,
    fix_others,
    in_order,
    key_axis,
    some_of,
)
from sweep.report._plots.contours import edges, heights_above, refined
from sweep.report._plots.curves import chance_curve, chance_title
from sweep.report._positions import is_labels, legend_text
from sweep.report._selection import At, Result, Selection, selected

_MOST_CELLS_ACROSS = 300
_MOST_VECTOR_CELLS = 200
_MOST_FACETS = 6
_BLANK = "#b9bec6"
_DASHES: tuple[Any, ...] = ("solid", "dashed", "dotted", "dashdot")


def grid_map(
    result: Result,
    output: str | None = None,
    *,
    statistic: str | float | None = None,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes | np.ndarray:
    """An output over two grid keys, with a contour at each threshold. For R0 the colours diverge at 1.

    A third key gives an array of axes, with up to six of its values. With `ax` it takes its first.

    Args:
        statistic: "median" (the default), "mean", "sd", "min", "max", or the probability of a quantile.
        x: A grid key or "time". By default the longest.
        y: Another. By default the next longest.
    """
    with selected(result, at, ["run", "optimize"]) as selection:
        planar = [name for name in selection.outputs if len(selection.axes(name)) > 1]
        output = selection.choose(output, planar, "two axes to vary over", "Give the study two [grid] keys.")
        plane = _plane(selection, output, x, y, ax is None)
        values, is_spread = plane.cells.statistic(output, statistic), statistic == "sd"
        colours = _colours(values.values, None if is_spread else selection.tipping_point(output))
        levels = [] if is_spread else selection.landmarks(output)[: len(_DASHES)]
        contours = {
            f"{output} = {exact(level)}": heights_above(values, level)
            for level in levels
            if not _is_plateau(values, level)
        }
        name = selection.label(output)
        title = f"The {values.name}" if selection.is_sampled else f"{selection.heading(output)} over the grid"
        return _draw(plane, _Map(title, name, values, colours, contours), ax)


def exceedance(
    result: Result,
    output: str | None = None,
    *,
    level: float | None = None,
    probability: float | None = 0.95,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes | np.ndarray:
    """The chance that an output exceeds a threshold: a curve over one grid key, or a map over two.

    Args:
        level: One of the output's [thresholds]. By default the lowest.
        probability: Draw the frontier at which the output stays at or below the level with this probability.
        x: A grid key or "time". By default the longest.
        y: Another. By default the next longest. A third gives facets, as for `grid_map`.
    """
    with selected(result, at, ["run"]) as selection:
        if probability is not None and not 0 < probability < 1:
            raise selection.error(
                f"the probability is {probability:g}. Give one between 0 and 1, such as 0.95."
            )
        judged = [name for name in selection.outputs if selection.levels(name)]
        output = selection.choose(output, judged, "thresholds", "Give the study [thresholds].")
        selection = choose_level(selection, output, level)
        if len(selection.axes(output)) < 2 and y is None:
            return chance_curve(selection, output, choose_axis(selection, output, x), probability, ax)
        plane = _plane(selection, output, x, y, ax is None)
        contours = {} if probability is None else _frontier(plane.cells, output, probability)
        name = "probability" if selection.is_random else "share of the runs"
        colours = _Colours("YlOrRd", Normalize(0, 1), 0, 1, is_share=True)
        values = plane.cells.variable(output, "exceedance")
        return _draw(plane, _Map(chance_title(selection, output), name, values, colours, contours), ax)


@dataclass(frozen=True, eq=False)
class _Plane:
    cells: Selection
    output: str
    x: str
    y: str
    facet: str | None
    left_out: list[str]


@dataclass(frozen=True, eq=False)
class _Colours:
    name: str
    norm: Normalize
    low: float
    high: float
    is_share: bool = False


@dataclass(frozen=True, eq=False)
class _Map:
    title: str
    quantity: str
    values: xr.DataArray
    colours: _Colours
    contours: dict[str, xr.DataArray] = field(default_factory=dict)
    """Heights that are zero on each line, by its label."""


def _plane(result: Selection, output: str, x: str | None, y: str | None, may_facet: bool) -> _Plane:
    x = choose_axis(result, output, x, [y])
    y = choose_axis(result, output, y, [x])
    facet = choose_axis(result, output, None, [x, y]) if may_facet and len(result.axes(output)) > 2 else None
    whole = cells = fix_others(result, output, [x, y, facet])
    cells = in_order(in_order(cells, x, _MOST_CELLS_ACROSS), y, _MOST_CELLS_ACROSS)
    cells = in_order(cells, facet, _MOST_FACETS) if facet else cells
    return _Plane(cells, output, x, y, facet, [some_of(cells, whole, name) for name in (x, y, facet)])


def _frontier(cells: Selection, output: str, probability: float) -> dict[str, xr.DataArray]:
    """A quantile changes smoothly between cells, while a probability may leap from 1 to 0."""
    name = f"{100 * (1 - probability):.6g}% {'chance' if cells.is_random else 'of the runs'}"
    if np.isclose(cells.shares, probability).any():
        quantiles, level = cells.statistic(output, probability), cells.levels(output)[0]
        if not _is_plateau(quantiles, level):
            return {name: heights_above(quantiles, level)}
    return {name: cells.variable(output, "exceedance") - (1 - probability)}


def _is_plateau(values: xr.DataArray, level: float) -> bool:
    """Whether the level is an area and no line, as 0 is for a count."""
    return bool((values == level).sum() > 0.1 * values.size + 1)


def _colours(values: np.ndarray, centre: float | None) -> _Colours:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if centre == 1:
        # Ratios count alike on both sides, but an R0 near 0 must not bleach the rest.
        high = max(high, 1.0)
        low = min(max(low, 1 / max(high, 10)), 1.0)
        reach = max(high, 1 / low, 1.001)
        return _Colours("RdBu_r", LogNorm(1 / reach, reach, clip=True), low, high)
    if centre == 0 or low < 0 < high:
        reach = max(-low, high) or 1
        return _Colours("RdBu_r", Normalize(-reach, reach), min(low, 0), max(high, 0))
    return _Colours("viridis", (LogNorm if canvas.spans_decades(finite) else Normalize)(low, high), low, high)


def _draw(plane: _Plane, chart: _Map, ax: Axes | None) -> Axes | np.ndarray:
    cells, facet = plane.cells, plane.facet
    legend: dict[str, Any] = {}
    if facet:
        titles = [legend_text(cells.data, facet, index) for index in range(cells.data.sizes[facet])]
        is_narrow = len(titles) not in (2, 4) and max(map(len, [*titles, plane.x])) <= 12
        columns = 3 if is_narrow else 2
        axes = canvas.panels(len(titles), columns, 1.5, sharex=True, sharey=True)
    else:
        axes = np.array([canvas.axes(ax)])
    for index, panel in enumerate(axes):
        position = {facet: index} if facet else {}
        key_axis(panel, "x", cells, plane.x, is_small=bool(facet))
        key_axis(panel, "y", cells, plane.y, is_small=bool(facet))
        mesh = _paint(panel, plane, chart.values.isel(position), chart.colours)
        legend |= _contours(
            panel, plane, {name: each.isel(position) for name, each in chart.contours.items()}
        )
        if facet:
            canvas.facet(axes, index, columns, titles[index])
    if not np.isfinite(chart.values).all():
        kinds = {"infinite": np.isinf(chart.values).any(), "failed": np.isnan(chart.values).any()}
        legend[" or ".join(kind for kind, occurs in kinds.items() if occurs)] = Patch(color=_BLANK)
    _explain_colours(mesh, axes, chart)
    note = at_note(cells.where(plane.output), *plane.left_out)
    if facet:
        canvas.figure_heading(axes[0], chart.title, note, legend)
        return axes
    canvas.heading(axes[0], chart.title, note, legend)
    return axes[0]


def _paint(ax: Axes, plane: _Plane, values: xr.DataArray, colours: _Colours) -> Any:
    grid = values.transpose(plane.y, plane.x).values
    if isinstance(colours.norm, LogNorm):
        grid = np.where(grid <= 0, colours.low, grid)  # An R0 of 0 is not a failure.
    return ax.pcolormesh(
        *(edges(plane.cells.data[name].values) for name in (plane.x, plane.y)),
        np.ma.masked_invalid(grid),
        cmap=colormaps[colours.name].with_extremes(bad=_BLANK),
        norm=colours.norm,
        edgecolors="face",
        linewidth=0.6,
        rasterized=grid.size > _MOST_VECTOR_CELLS,
    )


def _contours(ax: Axes, plane: _Plane, contours: dict[str, xr.DataArray]) -> dict[str, Any]:
    legend = {}
    if any(is_labels(plane.cells.data[name]) for name in (plane.x, plane.y)):
        return {}  # Nothing lies between labels.
    for dashes, (name, heights) in zip(_DASHES, contours.items(), strict=False):
        if (heights > 0).any() and (heights <= 0).any():
            fine = refined(heights.transpose(plane.y, plane.x))
            lines = ax.contour(
                fine[plane.x], fine[plane.y], fine, [0], colors=canvas.INK, linestyles=[dashes]
            )
            lines.set(linewidth=1.5, path_effects=[withStroke(linewidth=3, foreground="white")])
            legend[name] = Line2D([], [], color=canvas.INK, linestyle=dashes, linewidth=1.5)
    return legend


def _explain_colours(mesh: Any, axes: np.ndarray, chart: _Map) -> None:
    colours = chart.colours
    is_cut = bool((chart.values < colours.low).where(np.isfinite(chart.values), False).any())
    beside, is_log = axes if len(axes) > 1 else axes[0], isinstance(colours.norm, LogNorm)
    bar = canvas.colour_bar(
        mesh, beside, chart.quantity, is_log, colours.is_share, extend="min" if is_cut else "neither"
    )
    if colours.low < colours.high:
        bar.set_ylim(colours.low, colours.high)
