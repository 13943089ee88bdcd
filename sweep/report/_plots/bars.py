"""Factors in rank order: sensitivity bars and tornadoes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sweep._errors import Place, suggest
from sweep._words import exact
from sweep.analysis._method import index_methods
from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note, choose_level
from sweep.report._ranking import FactorRanking, IndexEstimates, methods_of, obstacle, rank
from sweep.report._selection import At, Result, Selection, selected

if TYPE_CHECKING:
    from sweep.dynamics._inspect.inspection import Inspection

_MOST_BARS = 20
_MOST_DESCRIBED = 10


def indices(
    result: Result,
    output: str | None = None,
    *,
    method: str | None = None,
    level: float | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """Sensitivity indices as bars with confidence intervals, the strongest first.

    Args:
        method: "sobol", "fast", "morris", "prcc", "pawn", "delta" or "regional". By default the design's.
        level: The threshold for "regional". By default the lowest.
    """
    with selected(result, at, ["run"]) as selection:
        ranking = ranked(selection, output, method, level)
        chosen, subject = ranking.method, selection.title(ranking.output)
        if chosen.is_signed:
            return _correlations(ranking, ax)
        descriptions = [selection.description(name) for name in ranking.names]
        rows = BarRows(ranking.names, descriptions if len(descriptions) <= _MOST_DESCRIBED else (), ax)
        title, legend = f"What drives {subject}", {}
        if chosen.alone:
            legend[f"with interactions ({chosen.ranked_by})"] = rows.bars(
                ranking.estimates(), canvas.BLUE, -1
            )
            legend[f"alone ({chosen.alone})"] = rows.bars(
                ranking.estimates(chosen.alone), canvas.PALE_BLUE, 1
            )
            canvas.label(rows.ax.xaxis, f"share of the variance of {subject}")
        else:
            rows.bars(ranking.estimates(), canvas.BLUE)
            canvas.label(rows.ax.xaxis, chosen.index, selection.unit(ranking.output) * chosen.in_output_units)
        if chosen.needs_levels:
            title = f"What decides whether {subject} > {exact(ranking.cell.levels(ranking.output)[0])}"
        canvas.heading(rows.ax, title, ranking_note(ranking, _MOST_BARS), legend)
        return rows.ax


def prcc(result: Result, output: str | None = None, *, at: At = None, ax: Axes | None = None) -> Axes:
    """A tornado of partial rank correlations. A response that rises and falls is hatched."""
    return indices(result, output, method="prcc", at=at, ax=ax)


def elasticities(inspection: "Inspection | Mapping[str, float]", *, ax: Axes | None = None) -> Axes:
    """A tornado of the elasticities of R0, from what `sweep.inspect` returns or from a dict of them."""
    given = getattr(inspection, "elasticities", inspection)
    if not isinstance(given, Mapping):
        raise Place("elasticities").error("give what sweep.inspect(model) returns for a model that has R0.")
    names = sorted((name for name in given if abs(given[name]) > 1e-12), key=lambda name: -abs(given[name]))
    if not names:
        raise Place("elasticities").error("R0 depends on no parameter here, so there is nothing to plot.")
    values = np.array([given[name] for name in names])
    rows = BarRows(names, (), ax)
    legend = rows.tornado(IndexEstimates(values, values * np.nan, values * np.nan), "R0")
    canvas.label(rows.ax.xaxis, "% change in R0 for a 1% rise in the parameter")
    canvas.heading(rows.ax, "Elasticities of R0", _left_out(len(names), _MOST_BARS), legend)
    return rows.ax


def ranked(
    result: Selection, output: str | None, method: str | None, level: float | None = None
) -> FactorRanking:
    """Rank an output's factors, or raise an error that says why there are no such indices."""
    methods = index_methods()
    if method is not None and method not in methods:
        raise result.error(f'there is no method "{method}". {suggest(method, methods)}')
    stored = {
        name: found[0]
        for name in result.outputs
        if (found := [each for each in methods_of(result, name) if method in (None, each.name)])
    }
    wanted = methods[method] if method else next(iter(methods.values()))
    output = result.choose(output, stored, wanted.title if method else "indices", wanted.remedy)
    chosen = stored[output]
    if ranking := rank(
        choose_level(result, output, level) if chosen.needs_levels else result, output, chosen
    ):
        return ranking
    reason = obstacle(result, output, chosen)
    raise result.error(f'"{output}" has no {chosen.title} here, as {reason}. Choose another output or cell.')


def ranking_note(ranking: FactorRanking, most: int) -> str:
    caution = "" if ranking.is_converged else "not converged"
    return at_note(
        ranking.cell.where(ranking.output),
        "over all times" if ranking.spans_times else "",
        caution,
        _left_out(len(ranking.order), most),
    )


def _left_out(count: int, most: int) -> str:
    return f"the strongest {most} of {count}" if count > most else ""


def _correlations(ranking: FactorRanking, ax: Axes | None) -> Axes:
    rows, method, subject = (
        BarRows(ranking.names, (), ax),
        ranking.method,
        ranking.cell.title(ranking.output),
    )
    legend = rows.tornado(ranking.estimates(), ranking.output if subject == ranking.output else "it")
    flags = ranking.values(method.monotone) if method.monotone else ()
    for bar, is_monotone in zip(rows.ax.containers[-2], flags, strict=False):
        if not is_monotone:
            bar.set(facecolor="white", edgecolor=canvas.GREY, hatch="////")
            legend["rises and falls"] = bar
    rows.ax.set_xlim(-1.03, 1.03)
    canvas.label(rows.ax.xaxis, f"{method.index} with {subject}")
    canvas.heading(rows.ax, f"What drives {subject}", ranking_note(ranking, _MOST_BARS), legend)
    return rows.ax


class BarRows:
    """Axes with a row for each name, and its description above its bars."""

    def __init__(self, names: Sequence[str], descriptions: Sequence[str], ax: Axes | None) -> None:
        self._count, is_described = min(len(names), _MOST_BARS), any(descriptions)
        height = 1.5 + self._count * (0.38 if is_described else 0.25)
        self.ax = ax = canvas.axes(ax, height if self._count < 4 else max(canvas.HEIGHT, height))
        self._thickness = 0.48 if is_described else 0.68
        ax.set_yticks(
            range(self._count), [canvas.plain(name, 18) for name in names[: self._count]], color=canvas.INK
        )
        ax.set_ylim(self._count - 0.55, -0.75 if is_described else -0.55)
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
        ax.axvline(0, color=canvas.GREY, linewidth=0.8)
        canvas.scale(ax, "x", grid=True)
        offset: dict[str, Any] = {"xytext": (3, 0), "textcoords": "offset points", "va": "bottom"}
        for row, text in enumerate(descriptions):
            ax.annotate(canvas.plain(text, 52), (0, row - 0.26), size="x-small", color=canvas.GREY, **offset)

    def bars(self, estimates: IndexEstimates, colour: Any, side: int = 0) -> Any:
        """`side` is -1 and 1 for the two halves of a row."""
        value, low, high = (each[: self._count] for each in (estimates.value, estimates.low, estimates.high))
        middles = np.arange(self._count) + side * self._thickness / 4
        bars = self.ax.barh(middles, value, self._thickness / (1 + abs(side)), color=colour)
        self.ax.errorbar((low + high) / 2, middles, xerr=(high - low) / 2, fmt="none", color=canvas.INK, lw=1)
        return bars

    def tornado(self, estimates: IndexEstimates, output: str) -> dict[str, Any]:
        values = estimates.value[: self._count]
        self.bars(estimates, np.where(values > 0, canvas.RED, canvas.BLUE))
        return {f"lowers {output}": Patch(color=canvas.BLUE), f"raises {output}": Patch(color=canvas.RED)}
