"""The summaries and indices of outputs, for as many cells as a reader can take in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from sweep._words import capitalised, exact, fraction, number
from sweep.analysis._method import IndexMethod
from sweep.analysis._verdict import Verdict
from sweep.report._positions import spread, value_texts
from sweep.report._ranking import OBSTACLES, FactorRanking, judgement, methods_of, obstacle, rank, verdicts
from sweep.report._selection import Selection
from sweep.report._table import Column, ReportTable
from sweep.store._variables import variable_name
from sweep.study._analysis_table import AnalysisTable

MOST_CELLS, MOST_FACTORS = 16, 25
_MOST_TIMES, _MOST_LEVELS, _MOST_QUANTILES, _MOST_PAIRS = 7, 4, 9, 5
QUANTILE_KEY = "Under a heading such as 5% stands the value that this share of the runs stays below."
_USUAL_QUANTILES = (0.05, 0.5, 0.95)


def statistic_column(result: Selection, output: str, statistic: str) -> Column:
    """A stored statistic with its confidence interval. The terminal, the page and CSV share it."""
    width, low, high = (variable_name(statistic, ending) for ending in ("conf", "low", "high"))
    column = Column(statistic, result.variable(output, statistic).variable)
    if result.has(output, low):
        return replace(column, limits=(result.variable(output, low), result.variable(output, high)))
    return replace(column, half_width=result.variable(output, width)) if result.has(output, width) else column


def values_table(result: Selection, outputs: Sequence[str], most: int) -> ReportTable:
    """Outputs that have one value in each cell, side by side."""
    shown = result.thinned(most)
    values = [Column(name, shown.variable(name, "mean")) for name in outputs]
    note = _showing({"cells": (shown.cells, result.cells)})
    return ReportTable("", [*_key_columns(shown, shown.study.grid), *values], note)


def summary_table(result: Selection, output: str, most: int = MOST_CELLS) -> ReportTable:
    """The mean, quantiles and exceedances in up to `most` cells. A series shows its first cell over time."""
    result = result.narrowed(output)
    shown, counts = result.thinned(most), {}
    if result.is_series(output):
        times = result.data.sizes["time"]
        shown, counts["times"] = (
            result.first().isel({"time": spread(times, _MOST_TIMES)}),
            (_MOST_TIMES, times),
        )
    axes = [*result.study.grid, *result.sets, *["time"] * result.follows_time(output)]
    columns, key = _key_columns(shown, axes), ""
    columns.append(Column("mean" if result.is_sampled else "value", shown.variable(output, "mean")))
    if result.is_sampled:
        shares, levels = shown_quantiles(result), result.levels(output)
        columns += [quantile_column(shown.statistic(output, share), share) for share in shares]
        for index in spread(len(levels), _MOST_LEVELS):
            chances, level = (
                shown.at_level(output, index).variable(output, "exceedance"),
                exact(levels[index]),
            )
            columns.append(Column(f"P(> {level})", chances, fraction, title=f"share above {level}"))
        for kind in (each for each in ("failed", "infinite") if result.has(output, each)):
            if (runs := shown.variable(output, kind)).any():
                columns.append(Column(kind, runs, "{:,}".format, title=f"{kind} runs"))
        counts["thresholds"] = _MOST_LEVELS, len(levels)
        counts["quantiles"] = len(shares), len(shares if _has_usual_quantiles(result) else result.shares)
        key = QUANTILE_KEY
    note = _showing({"cells": (shown.cells, result.cells)} | counts)
    return ReportTable(f"Values of {result.label(output)}", columns, note, key=key)


def shown_quantiles(result: Selection) -> list[float]:
    """The quantiles that the study asked for, or three of the default ones."""
    if _has_usual_quantiles(result):
        return list(_USUAL_QUANTILES)
    return result.shares[spread(len(result.shares), _MOST_QUANTILES)].tolist()


def quantile_column(values: xr.DataArray | Sequence[float], share: float) -> Column:
    return Column("median" if share == 0.5 else f"{100 * share:g}%", values)


def _has_usual_quantiles(result: Selection) -> bool:
    return result.shares.tolist() == AnalysisTable().quantiles


def _key_columns(result: Selection, names: Sequence[str] | Mapping[str, object]) -> list[Column]:
    return [Column(name, value_texts(result.data, name)) for name in names if name in result.data.coords]


def _showing(counts: Mapping[str, tuple[int, int]]) -> str:
    parts = [f"{shown:,} of {total:,} {noun}" for noun, (shown, total) in counts.items() if shown < total]
    return f"showing {', '.join(parts)}" if parts else ""


def index_tables(result: Selection, output: str, most: int = MOST_FACTORS) -> Iterator[ReportTable]:
    """A table for each method, with the strongest factor first. It has no columns if there are no indices."""
    result = result.narrowed(output)
    for method in methods_of(result, output, with_levels=False):
        if ranking := rank(result, output, method):
            yield _factors(ranking).first(most)
            if result.has(output, "S2") and method.has_own_design and not ranking.spans_times:
                yield from _pairs(ranking)
        else:
            yield ReportTable(
                f"{capitalised(method.title)}: none, because {obstacle(result, output, method)}", []
            )


def _factors(ranking: FactorRanking) -> ReportTable:
    method, cell, output = ranking.method, ranking.cell, ranking.output
    style = number if method.in_output_units else fraction
    titles = {method.ranked_by: method.index, method.alone: "alone"}
    dimension = cell.variable(output, method.ranked_by).dims[0]
    columns = [Column(str(dimension), cell.data[dimension])]
    for index in (each for each in method.columns if not _is_interval(method, each)):
        column = statistic_column(cell, output, ranking.stored(index))
        title = f"{titles[index]} ({index})" if index in titles else index
        is_p_value = index == variable_name(method.ranked_by, "p")
        columns.append(replace(column, heading=index, style=_p_value if is_p_value else style, title=title))
    if len(values := ranking.over_grid()) > 1:
        ends = zip(np.fmin.reduce(values), np.fmax.reduce(values), strict=True)
        ranges = ["-" if np.isnan(low) else f"{style(low)} to {style(high)}" for low, high in ends]
        columns.append(Column(f"{method.ranked_by} over the grid", xr.Variable(dimension, ranges)))
    if method.monotone and not (is_monotone := cell.variable(output, method.monotone)).all():
        columns.append(Column("", xr.where(is_monotone, "", "not monotone")))
    strength = np.nan_to_num(np.abs(cell.variable(output, ranking.stored(method.ranked_by)).values))
    bars = strength / ((strength.max() or 1) if method.in_output_units else 1)
    where = f"{' over all times' * ranking.spans_times}{(at := cell.where(output)) and f' at {at}'}"
    caption = f"{capitalised(method.title)}{where}: {_verdict(ranking)}"
    return ReportTable(caption, columns, bars=bars.tolist()).take(ranking.order)


def _is_interval(method: IndexMethod, index: str) -> bool:
    return any(each.is_interval for each in method.variables if each.suffix == index)


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fraction(value)


def _verdict(ranking: FactorRanking) -> str:
    cell, output, method = ranking.cell, ranking.output, ranking.method
    if ranking.is_converged:
        text = "converged"
    elif judgement(cell, output, method) == Verdict.HARDLY_VARIES:
        text = "rough, as the series hardly varies then"
    else:
        n = int(judgement(cell, output, method, "suggested_n"))
        text = f"not converged, try n = {n}" if n else "not converged, and no allowed n would do"
    codes = verdicts(ranking.cells, output, method)
    reasons = {code: f"in {{}} none, because {reason}" for code, reason in OBSTACLES.items()}
    reasons |= {Verdict.NOT_CONVERGED: "not converged in {}"} if ranking.is_converged else {}
    others = [
        words.format(f"{count:,} of {len(codes):,} cells")
        for code, words in reasons.items()
        if (count := np.count_nonzero(codes == code))
    ]
    return f"{text} ({'; '.join(others)})" if others else text


def _pairs(ranking: FactorRanking) -> Iterator[ReportTable]:
    labels, column = ranking.cell.data["factor"].values, statistic_column(ranking.cell, ranking.output, "S2")
    names = xr.Variable(column.variable.dims, [[f"{one}, {other}" for other in labels] for one in labels])
    values = column.variable.values
    rows = np.flatnonzero(np.triu(np.isfinite(values), 1))
    if rows.size:
        table = ReportTable("", [Column("strongest pairs", names), replace(column, style=fraction)])
        yield table.take(rows[np.argsort(-values.ravel()[rows], kind="stable")][:_MOST_PAIRS])
