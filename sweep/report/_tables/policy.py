"""The tables of a comparison and of a frontier."""

import json
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from sweep._words import amount, fraction, number, percent
from sweep.policy._comparing.efficiency import Dominance
from sweep.report._positions import value_texts
from sweep.report._table import Column, ReportTable

MOST_ROWS = 60
_STANDINGS = {
    Dominance.EFFICIENT: "efficient",
    Dominance.DOMINATED: "dominated",
    Dominance.EXTENDED_DOMINATED: "beaten by a mix",
    Dominance.UNKNOWN: "unknown",
}
_WIDTH_KEY = "± is the confidence interval of a mean."
_KEY = (
    f"{_WIDTH_KEY} The ICER is the cost of averting one more than the next cheaper efficient option does. "
    "A dominated option costs more than another that averts as much."
)


def options_table(comparison: xr.Dataset, most: int = MOST_ROWS) -> ReportTable:
    """Every option in one table: the cheapest first, or without a cost the one that averts most."""
    attrs, averted = comparison.attrs, comparison["averted"]
    columns = [Column(str(name), value_texts(comparison, str(name))) for name in averted.dims]
    columns += _effect_columns(comparison) + _cost_columns(comparison)
    highlight = None
    if "price" in attrs:
        columns.append(_estimate(comparison, "net_benefit", "net benefit"))
        if is_sampled(comparison):
            columns.append(
                Column("P(best)", comparison["probability_best"], percent, title="chance it is best")
            )
        if not comparison["evpi"].dims and comparison["net_benefit"].notnull().any():
            highlight = int(np.nanargmax(_flat(comparison, "net_benefit")))
    caption = "The options" + (f" at a price of {price_of(comparison)}" if "price" in attrs else "")
    table = ReportTable(caption, columns, key=_KEY if "cost" in attrs else _WIDTH_KEY, highlight=highlight)

    baseline, rows = json.loads(attrs["baseline"]), np.arange(averted.size)
    positions = dict(zip(averted.dims, np.unravel_index(rows, averted.shape), strict=True))
    settings = [positions[name] for name in averted.dims[::-1] if name not in baseline]
    rows = np.lexsort(
        [_flat(comparison, "extra_cost") if "cost" in attrs else -averted.values.ravel(), *settings]
    )
    if len(rows) <= most or "cost" not in attrs:
        return table.take(rows).first(most, "`sweep compare --csv` gives all")
    # Too many to list: keep those that nothing beats, evenly thinned, and never lose the best.
    front = rows[_flat(comparison, "dominance")[rows] == Dominance.EFFICIENT]
    kept = {*front[np.linspace(0, len(front) - 1, min(most, len(front))).round().astype(int)], highlight}
    note = f"showing {len(kept - {None}):,} of {len(rows):,}, all efficient; `sweep compare --csv` gives all"
    return table.take([row for row in rows.tolist() if row in kept], note)


def price_of(comparison: xr.Dataset) -> str:
    return amount(comparison.attrs["price"], comparison["net_benefit"].attrs.get("units", ""))


def is_sampled(comparison: xr.Dataset) -> bool:
    is_spread = (comparison["averted_low"] < comparison["averted_high"]).any()
    return bool(is_spread or (comparison["averted_conf"] >= 0).any())


def _effect_columns(comparison: xr.Dataset) -> list[Column]:
    columns = [_estimate(comparison, "averted", "averted")]
    if is_sampled(comparison):
        share = f"{100 * comparison.attrs['confidence']:g}%"
        ranges = _ranges(comparison["averted_low"], comparison["averted_high"])
        columns.append(Column(f"middle {share} of samples", ranges))
    if comparison["infinite"].any():
        columns.append(Column("P(better)", comparison["probability_better"], fraction))
    return columns


def _cost_columns(comparison: xr.Dataset) -> list[Column]:
    if "cost" not in comparison.attrs:
        return []
    codes = comparison["dominance"]
    standings = xr.Variable(codes.dims, np.vectorize(_STANDINGS.get)(codes.values))
    ratio = _estimate(comparison, "cost_per_averted", "per unit averted")
    return [
        Column(
            "extra cost", comparison["extra_cost"], title=_with_unit("extra cost", comparison["extra_cost"])
        ),
        *([] if "price" in comparison.attrs else [ratio]),
        Column("ICER", comparison["icer"]),
        Column("standing", standings),
    ]


def _estimate(comparison: xr.Dataset, name: str, heading: str) -> Column:
    values, widths = comparison[name], comparison[f"{name}_conf"]
    return Column(heading, values, half_width=widths, title=_with_unit(heading, values))


def _with_unit(heading: str, values: xr.DataArray) -> str:
    return heading if (unit := values.attrs.get("units", "1")) == "1" else f"{heading} ({unit})"


def _flat(comparison: xr.Dataset, name: str) -> np.ndarray:
    return comparison[name].transpose(*comparison["averted"].dims).values.ravel()


def information_tables(options: xr.Dataset, most: int = 12) -> list[ReportTable]:
    """What it is worth to know each input, for one decision at one price. There is none if nothing is."""
    if "price" not in options.attrs or "evppi" not in options or not options["evpi"] > 0:
        return []
    values, widths = (np.append(options[f"evpi{end}"], options[f"evppi{end}"]) for end in ("", "_conf"))
    worth = Column("is worth", values, half_width=widths, title=_with_unit("is worth", options["evpi"]))
    table = ReportTable(
        "The value of information", [Column("knowing", ["everything", *options["factor"].values]), worth]
    )
    return [table.take(np.argsort(-values, kind="stable")).first(most)]


def frontier_table(frontier: xr.Dataset) -> ReportTable:
    attrs, least = frontier.attrs, frontier["frontier"]
    columns = [Column(str(name), value_texts(frontier, str(name))) for name in least.dims]
    columns.append(Column(f"least {attrs['along']}", least, _reached))
    if frontier["frontier_low"].notnull().any():
        ranges = _ranges(frontier["frontier_low"], frontier["frontier_high"], _reached)
        columns.append(Column(f"{attrs['confidence']:.0%} confidence", ranges))
    columns.append(
        Column("first cell", frontier["frontier_cell"], lambda x: f"{x:g}" if x < math.inf else "-")
    )
    if np.isfinite(end := frontier["frontier_end"]).any():
        columns.append(Column("holds only up to", end.where(np.isfinite(end))))
    return ReportTable(least.attrs["long_name"], columns).first(MOST_ROWS, "add --csv for all")


def _ranges(low: xr.DataArray, high: xr.DataArray, style: Callable[[float], str] = number) -> xr.Variable:
    ends = zip(low.values.ravel().tolist(), high.values.ravel().tolist(), strict=True)
    texts = [f"{number(first)} to {style(last)}" if first < math.inf else "-" for first, last in ends]
    return xr.Variable(low.dims, np.reshape(texts, low.shape))


def _reached(value: float) -> str:
    return "beyond the grid" if value == math.inf else number(value)


def every_variable(dataset: xr.Dataset) -> ReportTable:
    """The keys and then the variables of a comparison or a frontier, with a column for each factor."""
    columns = {}
    for name in map(str, (*dataset.coords, *dataset.data_vars)):
        if "factor" not in dataset[name].dims:
            columns[name] = dataset[name]
        elif name != "factor":
            columns |= {
                f"{name}_{each.factor.item()}": each for each in dataset[name].transpose("factor", ...)
            }
    return ReportTable("", columns)
