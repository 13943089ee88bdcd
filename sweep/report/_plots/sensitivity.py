"""Indices beyond their ranking: pairs, changes along an axis, convergence, and Morris's plane."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.analysis._verdict import Verdict
from sweep.report._plots import canvas
from sweep.report._plots.bars import ranked, ranking_note
from sweep.report._plots.choices import at_note, choose_axis, in_order, key_axis, places
from sweep.report._positions import is_labels
from sweep.report._ranking import judgement
from sweep.report._selection import At, Result, selected

_MOST_LINES = len(canvas.COLOURS)
_MOST_PAIRED = 10
_MOST_POINTS = 400
_MOST_MARKED = 25


def interactions(result: Result, output: str | None = None, *, at: At = None, ax: Axes | None = None) -> Axes:
    """A heat map of second-order Sobol indices. Those whose interval excludes zero are in bold."""
    with selected(result, at, ["run"]) as selection:
        paired = [name for name in selection.outputs if selection.has(name, "S2")]
        remedy = "Run the study with [design] second_order = true and two or more factors."
        paired = paired if selection.data.sizes.get("factor", 0) > 1 else []
        output = selection.choose(output, paired, "second-order indices", remedy)
        ranking = ranked(selection, output, "sobol")
        if ranking.spans_times:
            ranking = ranked(ranking.cell.isel({"time": ranking.cell.widest_time(output)}), output, "sobol")
        chosen = ranking.order[:_MOST_PAIRED]
        values, widths = (
            ranking.values(suffix)[1 : len(chosen)][:, chosen[:-1]] for suffix in ("S2", "S2_conf")
        )
        values = np.where(np.tri(len(values), dtype=bool), values, np.nan)
        ax = canvas.axes(ax)
        top = max(np.nanmax(values), 0.05)
        mesh = ax.pcolormesh(values, cmap="Blues", vmin=0, vmax=top, edgecolors="white", linewidth=1)
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            style: dict[str, Any] = {"weight": "bold" if abs(value) > widths[row, column] else "normal"}
            style |= {"color": "white" if value > 0.6 * top else canvas.INK, "ha": "center", "va": "center"}
            ax.text(
                column + 0.5,
                row + 0.5,
                f"{value:z.2f}",
                size="small" if len(values) < 7 else "xx-small",
                **style,
            )
        names, middles = (
            [canvas.plain(name, 14) for name in ranking.names[: len(chosen)]],
            np.arange(len(values)) + 0.5,
        )
        ax.set_xticks(middles, names[:-1], color=canvas.INK)
        if (max(map(len, names)) + 1) * len(values) > 36:
            ax.set_xticks(middles, names[:-1], rotation=40, ha="right", rotation_mode="anchor")
        ax.set_yticks(middles, names[1:], color=canvas.INK)
        ax.set_ylim(len(values), 0)
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
        canvas.colour_bar(mesh, ax, "second-order index (S2)")
        canvas.heading(
            ax, f"Pairs that act together on {selection.title(output)}", ranking_note(ranking, _MOST_PAIRED)
        )
        return ax


def indices_along(
    result: Result,
    output: str | None = None,
    *,
    along: str | None = None,
    method: str | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """The strongest factors' indices over time or along a grid key, dotted where they have not converged.

    Args:
        along: "time" or a grid key. By default time for a series, and otherwise the longest key.
        method: As for `indices`. Sobol and eFAST show the total index.
    """
    with selected(result, at, ["run"]) as selection:
        ranking = ranked(selection, output, method)
        output, chosen = ranking.output, ranking.method
        along = choose_axis(selection, output, along or ("time" if selection.is_series(output) else None))
        fixed = {
            key: int(np.argmax(selection.data[key].values == ranking.cell.data[key].values))
            for key in selection.variable(output, chosen.ranked_by).dims
            if key != along and key not in ranking.cell.data.dims
        }
        line = in_order(
            selection.isel({str(key): index for key, index in fixed.items()}), along, _MOST_POINTS
        )
        is_overall = line.is_series(output) and along != "time"
        index = chosen.ranked_by + (chosen.overall or "") * is_overall
        values, low, high = (
            each.transpose(along, ...).values
            for each in (line.variable(output, index), *line.limits(output, index))
        )
        codes = (
            judgement(line, output, chosen, is_overall=is_overall)
            .transpose(along, ...)
            .values.reshape(len(values), -1)
        )
        is_open = np.isin(codes, (Verdict.NOT_CONVERGED, Verdict.HARDLY_VARIES)).any(axis=1)
        positions, ax, legend = places(line, along), canvas.axes(ax), {}
        # Colours follow the order of the bars, so that figures side by side agree.
        strongest = np.argsort(-np.nan_to_num(np.abs(values))[~is_open | is_open.all()].max(axis=0))[
            :_MOST_LINES
        ]
        shown = [
            (factor, text)
            for factor, text in zip(ranking.order, ranking.names, strict=True)
            if factor in strongest
        ]
        for place, (factor, text) in enumerate(shown):
            colour, settled = canvas.COLOURS[place], np.where(is_open, np.nan, values[:, factor])
            ax.plot(positions, values[:, factor], ":", color=colour, linewidth=1.1)
            ax.fill_between(
                positions, low[:, factor], high[:, factor], where=~is_open, color=colour, alpha=0.14, lw=0
            )
            (legend[text],) = ax.plot(positions, settled, **_line_style(place, len(positions)))
        if is_open.any():
            legend["not converged"] = Line2D([], [], linestyle=":", color=canvas.GREY)
        key_axis(ax, "x", line, along)
        canvas.scale(ax, "y", grid=True)
        if chosen.alone:
            _limit_to_shares(ax)
        canvas.label(ax.yaxis, chosen.index, line.unit(output) if chosen.in_output_units else "")
        course = f"by {along}" if is_labels(line.data[along]) else f"as {along} changes"
        title = f"What drives {line.title(output)}, {'over time' if along == 'time' else course}"
        canvas.heading(
            ax,
            title,
            at_note(line.where(output), "over all times" if is_overall else ""),
            legend,
        )
        return ax


def convergence(result: Result, output: str | None = None, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The total Sobol indices as the sample grows, with the confidence intervals at its full size."""
    with selected(result, at, ["run"]) as selection:
        traced = [name for name in selection.outputs if selection.has(name, "ST_history")]
        remedy = 'Run the study with [design] method = "sobol" and an output that is not a series.'
        ranking = ranked(selection, selection.choose(output, traced, "a history of indices", remedy), "sobol")
        sizes, history, final = (
            selection.data["history_n"].values,
            ranking.values("ST_history"),
            ranking.estimates(),
        )
        ax, legend = canvas.axes(ax), {}
        for index, name in enumerate(ranking.names[:_MOST_LINES]):
            (legend[name],) = ax.plot(sizes, history[index], **_line_style(index, len(sizes)))
            ax.vlines(
                sizes[-1], final.low[index], final.high[index], color=canvas.COLOURS[index], linewidth=1.6
            )
        canvas.scale(ax, "x", is_log=True)
        canvas.scale(ax, "y", grid=True)
        _limit_to_shares(ax)
        canvas.label(ax.xaxis, "base points, n")
        canvas.label(ax.yaxis, "total index")
        title = f"Indices of {selection.title(ranking.output)} as the sample grows"
        canvas.heading(ax, title, ranking_note(ranking, _MOST_LINES), legend)
        return ax


def morris(result: Result, output: str | None = None, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The size of each factor's effects against their spread, which shows curvature and interactions."""
    with selected(result, at, ["run"]) as selection:
        ranking = ranked(selection, output, "morris")
        size, sigma = ranking.estimates(), ranking.values("sigma")
        if np.isnan(sigma).all():
            raise selection.error("groups have no sigma. Use sweep.plot.indices for their mu_star.")
        ax, legend = canvas.axes(ax), {}
        for index, name in enumerate(ranking.names[:_MOST_LINES]):
            style: dict[str, Any] = _line_style(index, 1) | {
                "linestyle": "none",
                "markersize": 6,
                "clip_on": False,
            }
            ax.hlines(sigma[index], size.low[index], size.high[index], color=style["color"], linewidth=1.2)
            (legend[name],) = ax.plot(size.value[index], sigma[index], **style)
        if len(sigma) > _MOST_LINES:
            (legend["the others"],) = ax.plot(
                size.value[_MOST_LINES:], sigma[_MOST_LINES:], ".", color=canvas.GREY
            )
        reach = 1.08 * np.nanmax([size.value, size.high, sigma])
        legend["spread = size"] = ax.axline((0, 0), slope=1, color=canvas.GREY, linewidth=0.8, linestyle="--")
        ax.set(xlim=(0, reach), ylim=(0, reach))
        canvas.scale(ax, "x")
        canvas.scale(ax, "y", grid=True)
        canvas.label(ax.xaxis, "size of the effects, mu*", selection.unit(ranking.output))
        canvas.label(ax.yaxis, "their spread, sigma", selection.unit(ranking.output))
        canvas.heading(
            ax,
            f"Morris screening of {selection.title(ranking.output)}",
            ranking_note(ranking, len(sigma)),
            legend,
        )
        return ax


def _line_style(index: int, points: int) -> dict[str, Any]:
    """Markers tell lines apart in grey print."""
    marks = {
        "marker": canvas.MARKERS[index],
        "markersize": 3.5,
        "markevery": 1 if points <= _MOST_MARKED else points // 8,
    }
    return {"color": canvas.COLOURS[index], "linewidth": 1.6, **marks}


def _limit_to_shares(ax: Axes) -> None:
    """Wild estimates from a small sample leave the plot, and do not flatten the others."""
    ax.set_ylim(-0.01, min(ax.get_ylim()[1], 1.1))
