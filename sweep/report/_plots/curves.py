"""Summaries along one axis: responses to a grid key, trajectory fans and chances of exceeding a level."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from sweep._words import exact
from sweep.report._course.curve import is_simulation, simulation_fan
from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note, choose_axis, fix_others, in_order, key_axis, some_of
from sweep.report._plots.labelled import chance_by_label, summary_by_label
from sweep.report._positions import is_labels, legend_text
from sweep.report._selection import At, Result, Selection, selected

_MOST_LINES = 5
_MOST_POINTS = 2000
_MOST_MARKED = 25


def response(
    result: Result,
    output: str | None = None,
    *,
    along: str | None = None,
    by: str | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """The median of an output along a grid key, with the range of the runs.

    Args:
        along: A grid key or "time". By default the longest.
        by: Another, of which up to five values get a line each. By default the next longest.
    """
    if is_simulation(result) and along in (None, "time"):
        return simulation_fan(result, output, by, at, ax)  # type: ignore[arg-type]
    with selected(result, at, ["run", "optimize"]) as selection:
        varying = [name for name in selection.outputs if selection.axes(name)]
        output = selection.choose(
            output, varying, "a grid or times to vary over", "Add a [grid] to the study."
        )
        along = choose_axis(selection, output, along)
        if by or len(selection.axes(output)) > 1:
            by = choose_axis(selection, output, by, [along])
        return _summary(selection, output, along, by, ax)


def fan(
    result: Result, output: str | None = None, *, by: str | None = None, at: At = None, ax: Axes | None = None
) -> Axes:
    """A series over time: its median, inside the central 50% and 90% of the runs at each time.

    Args:
        by: A grid key, of which up to five values get a line each.
    """
    if is_simulation(result):
        return simulation_fan(result, output, by, at, ax)  # type: ignore[arg-type]
    with selected(result, at, ["run", "optimize"]) as selection:
        series = [name for name in selection.outputs if selection.is_series(name)]
        output = selection.choose(output, series, "a course over time", 'Add an output such as "series(I)".')
        return _summary(selection, output, "time", by and choose_axis(selection, output, by, ["time"]), ax)


def chance_curve(
    result: Selection, output: str, along: str, probability: float | None, ax: Axes | None
) -> Axes:
    """Draw the chance of exceeding the one threshold that `result` holds."""
    if is_labels(result.data[along]):
        return chance_by_label(result, output, along, chance_title(result, output), ax)
    ax = canvas.axes(ax)
    result = in_order(fix_others(result, output, [along]), along, _MOST_POINTS)
    positions, (low, high) = result.data[along].values, result.limits(output, "exceedance")
    ax.plot(positions, result.variable(output, "exceedance"), **_line_style(canvas.BLUE, len(positions)))
    legend: dict[str, Any] = {}
    if np.isfinite(low).any():
        text = f"{100 * low.attrs['confidence']:g}% confidence"
        legend[text] = ax.fill_between(positions, low, high, color=canvas.BLUE, alpha=0.2, linewidth=0)
    if probability is not None:
        legend[f"{100 * (1 - probability):.6g}%"] = _threshold(ax, 1 - probability)
    key_axis(ax, "x", result, along)
    ax.set_ylim(-0.03, 1.03)
    canvas.scale(ax, "y", grid=True, is_share=True)
    canvas.label(ax.yaxis, "probability" if result.is_random else "share of the runs")
    canvas.heading(ax, chance_title(result, output), at_note(result.where(output)), legend)
    return ax


def chance_title(result: Selection, output: str) -> str:
    subject = "Chance that" if result.is_random else "Runs in which"
    return f"{subject} {result.title(output)} exceeds {exact(result.levels(output)[0])}"


@dataclass(frozen=True, eq=False)
class _Line:
    cell: Selection
    name: str
    colour: Any


def _summary(result: Selection, output: str, along: str, by: str | None, ax: Axes | None) -> Axes:
    if is_labels(result.data[along]):
        return summary_by_label(result, output, along, by, ax)
    whole = result = in_order(fix_others(result, output, [along, by]), along, _MOST_POINTS)
    if by:
        result = in_order(result, by, len(canvas.COLOURS) if is_labels(result.data[by]) else _MOST_LINES)
    middle = result.statistic(output)
    bands = result.bands(output)[: 1 if by else 2] if result.varies_by_run(output) else []
    drawn = np.array([middle, *(end for band in bands for end in (band.low, band.high))])
    ax, statistic = canvas.axes(ax), str(middle.name).split()[0]
    is_log = canvas.spans_decades(drawn)
    if along == "time":
        # Epidemic curves are read on a linear scale, unless one would flatten the others.
        is_log = canvas.spans_decades(middle.max("time").values.ravel(), 50) and is_log
        is_log = is_log and not canvas.spans_decades(drawn, 1e7)
    key_axis(ax, "x", result, along)
    canvas.scale(ax, "y", is_log, grid=True)
    canvas.label(ax.yaxis, result.title(output), result.unit(output), "on a log scale" if is_log else "")

    legend = _curves(ax, list(_lines(result, by, statistic)), output, along, len(bands))
    legend = legend if by or bands else {}
    for level in _levels_in_view(result, output, drawn):
        legend["threshold"] = _threshold(ax, level)
    notes = [f"{statistic}s; first and last with {100 * bands[0].share:g}% of runs" if by and bands else ""]
    notes += ["infinite values are off the top"] * bool(np.isposinf(drawn).any())
    notes += [some_of(result, whole, by)]
    notes += ["gaps are failed runs"] * bool(np.isnan(drawn).any())
    title = f"{result.heading(output)} {'over time' if along == 'time' else f'as {along} changes'}"
    canvas.heading(ax, title, at_note(result.where(output), *notes), legend)
    return ax


def _curves(ax: Axes, lines: list[_Line], output: str, along: str, bands: int) -> dict[str, Any]:
    """Draw the lines. Only the first and the last get bands, as more would be a blur."""
    positions = lines[0].cell.data[along].values
    legend: dict[str, Any] = {}
    for line in lines:
        style = _line_style(line.colour, len(positions))
        (legend[line.name],) = ax.plot(positions, line.cell.statistic(output), **style)
    ends = lines[:: max(1, len(lines) - 1)]
    shaded = [(line.colour, band) for line in ends for band in line.cell.bands(output)[:bands]]
    for _, band in shaded:
        ax.update_datalim(np.column_stack([np.tile(positions, 2), np.append(band.low, band.high)]))
    ax.update_datalim([(positions[0], 1), (positions[-1], 1)], updatey=False)
    ax.margins(x=0 if len(positions) > _MOST_MARKED else 0.03)
    limits = ax.set_ylim(ax.get_ylim())
    for colour, band in shaded:
        low, high, alpha = band.low.clip(*limits), band.high.clip(*limits), 0.15 if band.share > 0.7 else 0.28
        shade = ax.fill_between(positions, low, high, color=colour, alpha=alpha, linewidth=0)
        legend |= {f"{100 * band.share:g}% of runs": shade} if len(lines) == 1 else {}
    return legend


def _lines(result: Selection, by: str | None, name: str) -> Iterator[_Line]:
    if by is None:
        yield _Line(result, name, canvas.BLUE)
        return
    values = result.data[by].values
    shades = colormaps["viridis"](np.linspace(0, 0.8, len(values)))
    for index in range(len(values)):
        colour = canvas.COLOURS[index] if is_labels(values) else shades[index]
        yield _Line(result.isel({by: index}), legend_text(result.data, by, index), colour)


def _line_style(colour: Any, points: int) -> dict[str, Any]:
    return {
        "color": colour,
        "linewidth": 1.8,
        "marker": "o" if points <= _MOST_MARKED else "",
        "markersize": 3.5,
    }


def _levels_in_view(result: Selection, output: str, drawn: np.ndarray) -> list[float]:
    finite = drawn[np.isfinite(drawn)]
    return [each for each in result.landmarks(output) if finite.size and finite.min() <= each <= finite.max()]


def _threshold(ax: Axes, level: float) -> Any:
    return ax.axhline(level, color=canvas.RED, linewidth=1.1, linestyle="--")
