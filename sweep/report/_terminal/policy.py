"""A chosen policy, a comparison and a frontier as text."""

import json
import math
from collections.abc import Mapping
from itertools import islice

import numpy as np
import xarray as xr

from sweep.policy._controls import elements_of
from sweep.policy._efficiency import Dominance
from sweep.policy._findings import answer, cautions, controls_of
from sweep.policy._recommendation import label, recommendation, setting_text
from sweep.report._export.csv_file import _text
from sweep.report._positions import labelled_by_date
from sweep.report._terminal.text import fraction, number, print_line, print_table

_MOST_ROWS, _MOST_OPTIONS, _MOST_DECISIONS = 60, 12, 4
_STANDINGS = {
    Dominance.EFFICIENT: "efficient",
    Dominance.DOMINATED: "dominated",
    Dominance.EXTENDED_DOMINATED: "ext. dominated",
    Dominance.UNKNOWN: "unknown",
}


def print_policy(result: xr.Dataset, with_cautions: bool = True) -> None:
    """`sweep optimize` has given the cautions as warnings already."""
    print_line(result.attrs["title"], "bold")
    for sentence in [*answer(result), *(cautions(result) if with_cautions else ())]:
        print_line(sentence)
    print_line()
    controls = controls_of(result)
    if "interval" in result.dims:
        columns = {"from": result["interval_start"], "to": result["interval_end"]} | controls
        rows = zip(*(map(number, column.values) for column in columns.values()), strict=True)
        print_table(list(columns), rows, left=())
    else:
        print_table(
            ["control", "chosen", "low", "high", ""], [_control(*each) for each in controls.items()], (0, 4)
        )
    _print_outputs(result)


def _control(name: str, chosen: xr.DataArray) -> list[str]:
    numbers = map(number, (float(chosen), chosen.attrs["low"], chosen.attrs["high"]))
    notes = (chosen.attrs.get("date"), chosen.attrs["long_name"] != name and chosen.attrs["long_name"])
    return [name, *numbers, ", ".join(filter(None, notes))]


def _print_outputs(result: xr.Dataset) -> None:
    names = [
        str(name) for name, each in result.items() if "time" not in each.dims and f"{name}_mean" in result
    ]
    is_sampled = result.sizes["sample"] > 1
    spread = result.sel(quantile=[0.05, 0.5, 0.95] if is_sampled else [], method="nearest").drop_duplicates(
        "quantile"
    )
    header = [
        "output",
        "mean" if is_sampled else "value",
        *(f"{100 * q:g}%" for q in spread["quantile"].values),
    ]
    rows = [
        [element, number(float(mean)), *map(number, spread[f"{name}_quantile"].sel(mean.coords).values)]
        for name in names
        for element, mean in elements_of(name, result[f"{name}_mean"]).items()
    ]
    print_line()
    print_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        print_line(
            f"{len(rows) - _MOST_ROWS:,} more rows are not shown. For all of them, use `sweep export`."
        )


def print_comparison(comparison: xr.Dataset) -> None:
    comparison = labelled_by_date(comparison)
    attrs, columns = comparison.attrs, _flat_columns(comparison)
    baseline = json.loads(attrs["baseline"])
    print_line(f"{attrs['outcome']} averted, against {setting_text(baseline)} on the same samples", "bold")
    keys = list(map(str, comparison["averted"].dims))
    text = {name: list(map(label, columns[name])) for name in keys}
    text["averted"] = _with_widths(columns["averted"], columns["averted_conf"])
    is_sampled = (columns["averted_low"] != columns["averted"]).any() or (columns["averted_conf"] >= 0).any()
    if is_sampled:
        text[f"{attrs['confidence']:.0%} of samples"] = [
            "-" if math.isnan(low) else f"{number(low)} to {number(high)}"
            for low, high in zip(columns["averted_low"], columns["averted_high"], strict=True)
        ]
    if columns["infinite"].any():
        text["P(better)"] = list(map(fraction, columns["probability_better"]))
    rows = np.arange(len(columns["averted"]))
    if "cost" in attrs:
        text |= {
            "extra cost": list(map(number, columns["extra_cost"])),
            "per unit averted": _with_widths(columns["cost_per_averted"], columns["cost_per_averted_conf"]),
            "ICER": list(map(number, columns["icer"])),
            "": [_STANDINGS[code] for code in columns["dominance"]],
        }
        at = dict(zip(keys, np.unravel_index(rows, comparison["averted"].shape), strict=True))
        rows = np.lexsort([columns["extra_cost"], *(at[name] for name in keys[::-1] if name not in baseline)])
        if len(rows) > _MOST_ROWS:
            rows = rows[columns["pareto"][rows] == 1]
            print_line(
                f"Only the Pareto front is listed: {len(rows):,} of {len(text['']):,} cells (see --csv)."
            )
    _print_rows(text, rows)
    if "price" in attrs:
        _print_decision(comparison, bool(is_sampled))


def _print_decision(comparison: xr.Dataset, is_sampled: bool) -> None:
    settings = comparison["evpi"]
    for position in islice(np.ndindex(settings.shape), _MOST_DECISIONS):
        options = comparison.isel(dict(zip(settings.dims, position, strict=True)))
        columns, where = _flat_columns(options), setting_text({k: options[k].item() for k in settings.dims})
        print_line()
        print_line(
            f"net benefit at a price of {comparison.attrs['price']:,.12g}{where and f', for {where}'}", "bold"
        )
        text = {str(name): list(map(label, columns[str(name)])) for name in options["averted"].dims}
        text["net benefit"] = _with_widths(columns["net_benefit"], columns["net_benefit_conf"])
        if is_sampled:
            text["P(best)"] = list(map(fraction, columns["probability_best"]))
        _print_rows(text, np.argsort(-columns["net_benefit"], kind="stable"), _MOST_OPTIONS)
        if "evppi" in options and options["evpi"] > 0:
            values, widths = (
                np.append(options[f"evpi{end}"], options[f"evppi{end}"]) for end in ("", "_conf")
            )
            text = {
                "knowing": ["everything", *options["factor"].values],
                "is worth": _with_widths(values, widths),
            }
            print_line()
            _print_rows(text, np.argsort(-values, kind="stable"), _MOST_OPTIONS)
        print_line()
        print_line(" ".join(recommendation(options)))
    if settings.size > _MOST_DECISIONS:
        print_line(
            f"This shows {_MOST_DECISIONS} of {settings.size:,} decisions. For all of them, add --csv."
        )


def print_frontier(frontier: xr.Dataset) -> None:
    frontier = labelled_by_date(frontier)
    attrs, columns = frontier.attrs, _flat_columns(frontier)
    print_line(frontier["frontier"].attrs["long_name"], "bold")
    text = {str(name): list(map(label, columns[str(name)])) for name in frontier["frontier"].dims}
    text[f"least {attrs['along']}"] = list(map(_reached, columns["frontier"]))
    if not np.isnan(columns["frontier_low"]).all():
        text[f"{attrs['confidence']:.0%} confidence"] = _ranges(
            columns["frontier_low"], columns["frontier_high"]
        )
    text["first cell"] = [f"{value:g}" if math.isfinite(value) else "-" for value in columns["frontier_cell"]]
    if np.isfinite(columns["frontier_end"]).any():
        text["holds only up to"] = [
            number(end) if math.isfinite(end) else "-" for end in columns["frontier_end"]
        ]
    _print_rows(text, np.arange(len(columns["frontier"])))


def print_csv(dataset: xr.Dataset) -> None:
    columns = {name: values.tolist() for name, values in _flat_columns(dataset).items()}
    if "dominance" in dataset.data_vars:
        columns["dominance"] = [Dominance(code).name.lower() for code in columns["dominance"]]
    for row in (columns, *zip(*columns.values(), strict=True)):
        print(",".join(_text(cell) if isinstance(cell, str) else str(cell) * (cell == cell) for cell in row))


def _flat_columns(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """The keys and then the variables, with a row for each cell, and a column for each factor."""
    template, columns = next(iter(dataset.data_vars.values())), {}
    for name in map(str, (*dataset.coords, *dataset.data_vars)):
        if "factor" not in dataset[name].dims:
            columns[name] = dataset[name]
        elif name != "factor":
            columns |= {
                f"{name}_{each.factor.item()}": each for each in dataset[name].transpose("factor", ...)
            }
    return {name: each.variable.set_dims(template.sizes).values.ravel() for name, each in columns.items()}


def _print_rows(text: Mapping[str, list[str]], rows: np.ndarray, most: int = _MOST_ROWS) -> None:
    print_table(list(text), ([column[row] for column in text.values()] for row in rows[:most]), left=())
    if len(rows) > most:
        print_line(f"{len(rows) - most:,} more rows are not shown. For all of them, add --csv.")


def _with_widths(values: np.ndarray, widths: np.ndarray) -> list[str]:
    return [
        f"{number(value)} ± {number(float(f'{width:.2g}'))}" if width > 1e-9 * abs(value) else number(value)
        for value, width in zip(values, widths, strict=True)
    ]


def _ranges(lows: np.ndarray, highs: np.ndarray) -> list[str]:
    return [
        f"{number(low)} to {_reached(high)}" if math.isfinite(low) else "-"
        for low, high in zip(lows, highs, strict=True)
    ]


def _reached(value: float) -> str:
    return "beyond the grid" if value == math.inf else number(value)
