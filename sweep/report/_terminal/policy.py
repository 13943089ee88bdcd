"""A chosen policy, a comparison and a frontier as text."""

import csv
import json
import math
import sys
from collections.abc import Mapping

import numpy as np
import xarray as xr

from sweep.policy._efficiency import Dominance
from sweep.policy._findings import answer, cautions, controls_of
from sweep.report._terminal.text import number, print_line, print_table

_MOST_ROWS = 60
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
    return [name, *numbers, "" if chosen.attrs["long_name"] == name else chosen.attrs["long_name"]]


def _print_outputs(result: xr.Dataset) -> None:
    names = [
        str(name)
        for name, each in result.items()
        if each.dims == ("sample",) and f"{name}_quantile" in result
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
        [name, number(float(result[f"{name}_mean"])), *map(number, spread[f"{name}_quantile"].values)]
        for name in names
    ]
    print_line()
    print_table(header, rows)


def print_comparison(comparison: xr.Dataset) -> None:
    attrs, columns = comparison.attrs, _flat_columns(comparison)
    baseline = json.loads(attrs["baseline"])
    against = ", ".join(f"{name} = {value:g}" for name, value in baseline.items())
    print_line(f"{attrs['outcome']} averted, against {against} on the same samples", "bold")
    keys = list(map(str, comparison["averted"].dims))
    text = {name: [f"{value:g}" for value in columns[name]] for name in keys}
    text["averted"] = _with_widths(columns["averted"], columns["averted_conf"])
    if np.isfinite(columns["averted_conf"]).any():
        text[f"{attrs['confidence']:.0%} of samples"] = _ranges(
            columns["averted_low"], columns["averted_high"]
        )
    rows = np.arange(len(columns["averted"]))
    if "cost" in attrs:
        text |= {
            "extra cost": list(map(number, columns["extra_cost"])),
            "per unit averted": _with_widths(columns["cost_per_averted"], columns["cost_per_averted_conf"]),
            "ICER": list(map(number, columns["icer"])),
            "": [_STANDINGS[code] for code in columns["dominance"]],
        }
        rows = np.lexsort(
            [columns["extra_cost"], *(columns[name] for name in keys[::-1] if name not in baseline)]
        )
        if len(rows) > _MOST_ROWS:
            print_line("Only the Pareto front is listed.")
            rows = rows[columns["pareto"][rows] == 1]
    _print_rows(text, rows)


def print_frontier(frontier: xr.Dataset) -> None:
    attrs, columns = frontier.attrs, _flat_columns(frontier)
    print_line(frontier["frontier"].attrs["long_name"], "bold")
    text = {str(name): [f"{value:g}" for value in columns[str(name)]] for name in frontier["frontier"].dims}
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
    """Its only text is identifiers and our own words, so no cell can be a spreadsheet formula."""
    columns = {name: values.tolist() for name, values in _flat_columns(dataset).items()}
    if "dominance" in dataset.data_vars:
        columns["dominance"] = [Dominance(code).name.lower() for code in columns["dominance"]]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(
        ["" if cell != cell else cell for cell in row] for row in zip(*columns.values(), strict=True)
    )


def _flat_columns(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """The grid keys and then the variables, with a row for each cell."""
    names = [*dataset.coords, *dataset.data_vars]
    template = next(iter(dataset.data_vars.values()))
    return {
        str(name): dataset[name].broadcast_like(template).transpose(*template.dims).values.ravel()
        for name in names
    }


def _print_rows(text: Mapping[str, list[str]], rows: np.ndarray) -> None:
    print_table(list(text), ([column[row] for column in text.values()] for row in rows[:_MOST_ROWS]), left=())
    if len(rows) > _MOST_ROWS:
        print_line(f"{len(rows) - _MOST_ROWS:,} more rows are not shown. For all of them, add --csv.")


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
