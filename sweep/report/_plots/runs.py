"""Plots of single runs. They read a few thousand, however many the result holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep._errors import suggest
from sweep.report._course.curve import is_simulation, simulation_histogram
from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note, fix_others
from sweep.report._ranking import methods_of, rank
from sweep.report._selection import At, Result, Selection, selected
from sweep.report._subsample import some_runs

_SCATTERED_RUNS = 1500
_COUNTED_RUNS = 20_000
_MOST_PANELS = 6


def scatter(
    result: Result,
    output: str | None = None,
    *,
    parameters: str | Sequence[str] | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes | np.ndarray:
    """An output against uncertain parameters, for up to 1,500 runs, with a running median.

    Args:
        parameters: Several give an array of axes. By default the six strongest, or with `ax` the strongest.
    """
    with selected(result, at, ["run", "optimize"]) as selection:
        stored = [name for name in selection.outputs if selection.has_runs(name) and selection.is_sampled]
        output = selection.choose(
            output, stored, "a stored sample", 'Use [uncertain] and [store] keep = "all".'
        )
        cell, names = _cell_and_parameters(selection, output, parameters, 1 if ax else _MOST_PANELS)
        if not names:
            raise selection.error("its study has no uncertain parameter to plot against. Add [uncertain].")
        if ax and len(names) > 1:
            raise selection.error("one `ax` holds one parameter. Name one, or leave `ax` out.")
        runs = some_runs(cell, [output, *names], _SCATTERED_RUNS)
        values = runs[output].values
        columns = 2 if len(names) in (2, 4) else 3
        axes = (
            canvas.panels(len(names), columns, 1.4, sharey=True)
            if len(names) > 1
            else np.array([canvas.axes(ax)])
        )
        for panel, name in zip(axes, names, strict=True):
            _points(panel, runs[name].values, values)
            canvas.scale(
                panel,
                "x",
                canvas.is_geometric(np.unique(np.quantile(runs[name].values, np.linspace(0, 1, 9)))),
            )
            canvas.scale(panel, "y", _is_skewed(values))
            canvas.label(panel.xaxis, name, cell.unit(name), is_small=len(names) > 1)
        for panel in axes[::columns]:
            canvas.label(panel.yaxis, output, cell.unit(output), is_small=len(names) > 1)
        note = at_note(cell.where(output), _counted(cell, values))
        if len(names) > 1:
            canvas.figure_heading(axes[0], f"{cell.heading(output)} against the parameters", note)
            return axes
        canvas.heading(axes[0], f"{cell.heading(output)} against {names[0]}", note)
        return axes[0]


def distribution(result: Result, output: str | None = None, *, at: At = None, ax: Axes | None = None) -> Axes:
    """A histogram of up to 20,000 runs. A result without its runs gives the curve of its quantiles."""
    if is_simulation(result):
        return simulation_histogram(result, output, at, ax)  # type: ignore[arg-type]
    with selected(result, at, ["run", "optimize"]) as selection:
        sampled = selection.outputs if selection.is_sampled else []
        output = selection.choose(output, sampled, "a sample", "Add [uncertain] and [design] to the study.")
        cell, ax = fix_others(selection, output, []), canvas.axes(ax)
        if cell.has_runs(output):
            values = some_runs(cell, [output], _COUNTED_RUNS)[output].values
            note = _counted(cell, values)
        else:
            values, note = cell.variable(output, "quantile").values, "from the stored quantiles"
        finite = values[np.isfinite(values)]
        if not finite.size:
            raise selection.error(f'"{output}" has no finite values here. Choose another output or cell.')
        is_log, legend = _is_skewed(finite), {}
        if cell.has_runs(output):
            _histogram(ax, finite, len(values), is_log)
        else:
            ax.plot(values, cell.shares, "o-", color=canvas.BLUE, markersize=4)
            ax.set_ylim(0, 1)
            canvas.label(ax.yaxis, "share of the runs at or below")
        if np.isfinite(middle := cell.statistic(output)):
            legend[str(middle.name).split()[0]] = ax.axvline(float(middle), color=canvas.INK, linewidth=1.1)
        for level in cell.landmarks(output):
            if finite.min() <= level <= finite.max():
                legend["threshold"] = ax.axvline(level, color=canvas.RED, linewidth=1.3, linestyle="--")
        canvas.scale(ax, "x", is_log)
        canvas.scale(ax, "y", grid=True, is_share=True)
        canvas.label(ax.xaxis, cell.title(output), cell.unit(output), "on a log scale" if is_log else "")
        canvas.heading(ax, f"Spread of {cell.title(output)}", at_note(cell.where(output), note), legend)
        return ax


def _cell_and_parameters(
    result: Selection, output: str, wanted: str | Sequence[str] | None, most: int
) -> tuple[Selection, list[str]]:
    """The cell in which the bars show this output's indices, and the parameters in their order."""
    known = result.study.design.parameters
    methods = methods_of(result, output, with_levels=False)
    ranking = rank(result, output, methods[0]) if methods else None
    cell = fix_others(ranking.cell if ranking else result, output, [])
    if not wanted:
        ranked = [name for name in ranking.names if name in known] if ranking else []
        return cell, list(ranked if len(ranked) == len(known) else known)[:most]
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in known:
            raise result.error(f'"{name}" is not an uncertain parameter. {suggest(name, known)}')
    return cell, names


def _is_skewed(values: np.ndarray) -> bool:
    """Whether the bulk of the runs, and not a few near zero, call for a log scale."""
    finite = values[np.isfinite(values)]
    return canvas.spans_decades(finite) and canvas.spans_decades(np.quantile(finite, [0.1, 0.9]), 25)


def _counted(cell: Selection, values: np.ndarray) -> str:
    size, missing = cell.data.sizes["sample"], np.count_nonzero(~np.isfinite(values))
    text = f"{len(values):,} of {size:,} runs" if len(values) < size else f"{size:,} runs"
    return f"{text}, less {missing:,} failed or infinite" if missing else text


def _points(ax: Axes, inputs: np.ndarray, values: np.ndarray) -> None:
    style: dict[str, Any] = {"s": 5, "color": canvas.BLUE, "linewidths": 0, "rasterized": True}
    ax.scatter(inputs, values, alpha=float(np.clip(250 / len(values), 0.25, 0.9)), **style)
    order = np.argsort(inputs, kind="stable")
    order = order[~np.isnan(values[order])]
    if len(order) >= 200:
        cuts = np.flatnonzero(np.diff(inputs[order])) + 1  # an input with few values has a group for each
        groups = np.split(order, cuts) if len(cuts) < 12 else np.array_split(order, 8)
        middles = [
            [np.quantile(each[group], 0.5, method="lower") for group in groups] for each in (inputs, values)
        ]
        ax.plot(*middles, color=canvas.RED, linewidth=1.6)


def _histogram(ax: Axes, values: np.ndarray, total: int, is_log: bool) -> None:
    low, high = values.min(), values.max()
    if high - low <= 1e-12 * abs(high):
        low, high = low - (0.05 * abs(low) or 0.5), high + (0.05 * abs(high) or 0.5)
    bins = (np.geomspace if is_log else np.linspace)(low, high, int(np.clip(np.sqrt(len(values)), 8, 40)))
    ax.hist(
        values,
        bins.tolist(),
        weights=np.full(len(values), 1 / total),
        color=canvas.PALE_BLUE,
        ec="white",
        lw=0.5,
    )
    canvas.label(ax.yaxis, "share of the runs")
