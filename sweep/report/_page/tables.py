"""The numbers behind the figures, for as many cells as a page can hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.policy._efficiency import Dominance
from sweep.policy._findings import controls_of
from sweep.policy._recommendation import label
from sweep.report._findings.advice import first_scenario, held_fixed
from sweep.report._findings.wording import percent
from sweep.report._positions import value_text
from sweep.report._ranking import Ranking, methods_of, rank
from sweep.report._selection import Selection
from sweep.report._terminal.text import fraction, number
from sweep.report._terminal.view import View, spread

_MOST_ROWS = 16
_MOST_FACTORS = 30
_MOST_LEVELS = 3


@dataclass(frozen=True)
class Table:
    caption: str
    columns: dict[str, list[str]]
    text_columns: Sequence[str] = ()
    """The others hold numbers."""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def output_tables(result: Selection, output: str) -> list[Table]:
    rankings = [rank(result, output, each) for each in methods_of(result, output) if each.name != "regional"]
    return [_summaries(result, output), *(_indices(each) for each in rankings if each)]


def policy_tables(result: Selection, comparison: xr.Dataset | None) -> list[Table]:
    if result.kind == "optimize" and "interval" in result.data.dims:
        columns = {"from time": result.data["interval_start"], "to time": result.data["interval_end"]}
        columns |= controls_of(result.data)
        return [Table("The schedule", {name: _numbers(each.values) for name, each in columns.items()})]
    return [] if comparison is None else [_options(first_scenario(comparison))]


def _summaries(result: Selection, output: str) -> Table:
    result = result.of(output)
    result = result.first() if result.is_series(output) else result
    axes = result.axes(output)
    positions = View(result.data, tuple(axes), {}).cells(_MOST_ROWS)

    def column(variable: xr.DataArray) -> list[float]:
        return [float(variable.variable.isel(each, missing_dims="ignore")) for each in positions]

    # The headings have spaces, so that no grid key can be called the same.
    columns = {name: [value_text(result.data, name, each[name]) for each in positions] for name in axes}
    means = _numbers(column(result.statistic(output, "mean")))
    if result.varies_by_run(output):
        columns["mean of runs"] = means
        for share in (each for each in (0.05, 0.5, 0.95) if each in result.shares):
            columns[f"{share:.0%} are below"] = _numbers(column(result.statistic(output, share)))
        for index, level in enumerate(result.levels(output)[:_MOST_LEVELS]):
            chances = column(result.at_level(output, index).data[f"{output}_exceedance"])
            columns[f"runs above {level:g}"] = ["-" if np.isnan(each) else percent(each) for each in chances]
    else:
        columns[output] = means
    total, noun = result.data[f"{output}_mean"].size, "times" if "time" in axes else "settings"
    where = [
        result.where(output),
        f"{len(positions)} of the {total:,} {noun}" if len(positions) < total else "",
    ]
    name = f"{output} ({unit})" if (unit := result.unit(output)) else output
    return Table(f"Values of {name}{' at ' * any(where)}{', '.join(filter(None, where))}", columns)


def _indices(ranking: Ranking) -> Table:
    method, columns = ranking.method, {"parameter": ranking.names[:_MOST_FACTORS]}
    measures = (
        {"S1": "alone (S1)", "ST": "in total (ST)"}
        if method.suffix == "ST"
        else {method.suffix: method.index}
    )
    written = number if method.name == "morris" else fraction
    for suffix, title in measures.items():
        found = ranking.estimates(suffix)
        columns[title] = [
            written(value) + ("" if np.isnan(low) else f" ({written(low)} to {written(high)})")
            for value, low, high in zip(found.value, found.low, found.high, strict=True)
        ][:_MOST_FACTORS]
    where = ranking.cell.where(ranking.output)
    notes = f"{where and f' at {where}'}{' over all times' * ranking.spans_times}"
    caution = "" if ranking.is_converged else " (not converged)"
    return Table(f"{method.title[0].upper()}{method.title[1:]}{notes}{caution}", columns, ["parameter"])


def _options(scenario: xr.Dataset) -> Table:
    keys, attrs = scenario["averted"].dims, scenario.attrs
    flat = {
        str(name): scenario[name].broadcast_like(scenario["averted"]).transpose(*keys).values.ravel()
        for name in (*keys, *scenario.data_vars)
        if "factor" not in scenario[name].dims
    }
    if "cost" in attrs:
        rows = np.flatnonzero(flat["dominance"] == Dominance.EFFICIENT)
        rows, caption = rows[np.argsort(flat["cost_mean"][rows])], "The efficient settings, cheapest first"
        rows = rows[spread(len(rows), 2 * _MOST_ROWS)]
        titles = {"cost_mean": f"mean {attrs['cost']}", "icer": "cost of one more averted"}
    else:
        rows, caption, titles = np.argsort(-flat["averted"])[:_MOST_ROWS], "The settings that avert most", {}
    titles = {"outcome_mean": f"mean {attrs['outcome']}", "averted": "mean averted", **titles}
    caption += f", at {fixed}" if (fixed := held_fixed(scenario)) else ""
    columns = {str(name): list(map(label, flat[str(name)][rows])) for name in keys}
    return Table(caption, columns | {title: _numbers(flat[name][rows]) for name, title in titles.items()})


def _numbers(values: Sequence[float] | np.ndarray) -> list[str]:
    return [number(value + 0.0) for value in values]
