"""The tidy tables of a result, as blocks of columns that are read only when they are written."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import xarray as xr

from sweep.policy._findings import controls_of
from sweep.report._fit.tables import fit_blocks
from sweep.report._positions import date_texts, dates_of
from sweep.report._ranking import METHODS, judgement, limits_of
from sweep.report._selection import Selection

Block = dict[str, xr.Variable | str]
"""Columns by their heading, which are broadcast against each other. Any that is left out stays empty."""

_SET = "set: "  # marks a set's column until it is given a free heading
_INDICES = (
    *("S1", "ST", "S2", "S1_overall", "ST_overall"),
    *("mu_star", "mu", "sigma", "prcc", "pawn", "delta", "regional"),
)
_SUMMARIES = ("mean", "sd", "min", "max", "quantile", "exceedance", "failed", "infinite")


@dataclass(frozen=True)
class Tidy:
    columns: list[str]
    blocks: list[Block]


def table_names(result: Selection, outputs: list[str]) -> list[str]:
    """Those that this result can give, the default first."""
    if result.kind == "bifurcate":
        return ["branches"]
    if result.kind == "fit":
        return ["runs", "summaries", "predictions"]
    stored = [name for name in outputs if result.has_runs(name)]
    available = {
        "policy": result.kind == "optimize",
        "runs": any(not result.is_series(name) for name in stored),
        "series": any(map(result.is_series, stored)),
        "summaries": True,
        "indices": any(any(_index_blocks(result, name)) for name in outputs),
    }
    return [name for name, exists in available.items() if exists]


def _runs(result: Selection, outputs: list[str], are_series: bool = False) -> Tidy:
    data = result.data.variables
    names = [name for name in outputs if result.has_runs(name) and result.is_series(name) == are_series]
    inputs = [] if are_series else [name for name in result.study.design.names if name in data]
    time = ["time"] if are_series or any(map(result.follows_time, names)) else []
    flags = [name for name in (["status"] if are_series else ["status", "method"]) if name in data]
    block = _axes(result, result.study.grid)
    block["sample"] = xr.IndexVariable("sample", result.data.get_index("sample"))
    block |= _axes(result, time) | {name: data[name] for name in inputs}
    for name in names:
        block |= _elements(result, name)
    block |= {name: data[name] for name in flags}
    return Tidy(list(block), [block])


def _axes(result: Selection, names: Iterable[str]) -> Block:
    """Each with its dates, if it has any."""
    block: Block = {}
    for name in names:
        block[name] = result.data.variables[name]
        if (dates := dates_of(result.data, name)) is not None:
            block["date" if name == "time" else f"{name}_date"] = date_texts(dates)
    return block


def _elements(result: Selection, output: str) -> Block:
    """A column for each, so that a run stays one row."""
    variable, sets = result.data.variables[output], result.of(output).sets
    if not sets:
        return {output: variable}
    labels = [tuple(np.atleast_1d(result.data[name]).tolist()) for name in sets]
    spellings = [[str(k) if isinstance(k, int) else f"'{k}'" for k in each] for each in labels]
    return {
        f"{output}[{', '.join(each[k] for each, k in zip(spellings, at, strict=True))}]": variable.isel(
            dict(zip(sets, at, strict=True)), missing_dims="ignore"
        )
        for at in np.ndindex(*map(len, labels))
    }


def _summaries(result: Selection, outputs: list[str]) -> Tidy:
    blocks = []
    for output in outputs:
        for statistic in (each for each in _SUMMARIES if f"{output}_{each}" in result.data):
            block = _estimate(result, output, f"{output}_{statistic}") | {"statistic": statistic}
            if level := {"quantile": "quantile", "exceedance": f"{output}_level"}.get(statistic):
                block["level"] = result.data.variables[level]
            blocks.append(block)
    return _long(result, ["output", "time", "statistic", "level", "value", "low", "high"], blocks)


def _indices(result: Selection, outputs: list[str]) -> Tidy:
    columns = ["output", "time", "method", "index", "level", "factor", "factor2", "value", "low", "high"]
    blocks = list(chain.from_iterable(_index_blocks(result, output) for output in outputs))
    return _long(result, [*columns, "p_value", "monotone", "verdict"], blocks)


def _index_blocks(result: Selection, output: str) -> Iterator[Block]:
    data = result.data.variables
    for index in _INDICES:
        name = f"{output}_{index}"
        if name not in data or (method := data[name].attrs.get("method")) not in METHODS:
            continue
        block = _estimate(result, output, name) | {"method": method, "index": index}
        roles = {"factor": "factor", "parameter": "factor", "factor2": "factor2", f"{output}_level": "level"}
        block |= {role: data[dimension] for dimension, role in roles.items() if dimension in data[name].dims}
        extras = {"p_value": f"{name}_p", "monotone": f"{name}_monotone"}
        block |= {role: data[extra] for role, extra in extras.items() if extra in data}
        if is_overall := index.endswith("_overall"):
            block = {name: each for name, each in block.items() if name not in ("time", "date")}
        yield block | {"verdict": judgement(result, output, METHODS[method], is_overall=is_overall).variable}


def _estimate(result: Selection, output: str, name: str) -> Block:
    block: Block = {"output": output, "value": result.data.variables[name]}
    if f"{name}_low" in result.data or f"{name}_conf" in result.data:
        found = limits_of(result.data, name)
        block |= {"low": found.low.variable, "high": found.high.variable}
    block |= {_SET + each: result.data.variables[each] for each in result.of(output).sets}
    return block | _axes(result, ["time"] * result.follows_time(output))


def _long(result: Selection, columns: list[str], blocks: list[Block]) -> Tidy:
    """A grid key or set that is called like one of these columns gets an underscore."""
    if any("date" in block for block in blocks):
        columns = [*columns[:2], "date", *columns[2:]]
    axes = _axes(result, result.study.grid)
    sets = dict.fromkeys(name for block in blocks for name in block if name.startswith(_SET))
    headings: dict[str, str] = {}
    for key in (*axes, *sets):
        heading = name = key.removeprefix(_SET)
        while heading in (*columns, *headings.values()) or (heading != name and heading in axes):
            heading += "_"
        headings[key] = heading
    order = {key: headings[key] if key in sets else key for key in (columns[0], *sets, *columns[1:])}
    grid: Block = {headings[name]: each for name, each in axes.items()}
    ordered = [grid | {order[name]: block[name] for name in order if name in block} for block in blocks]
    return Tidy([*grid, *order.values()], ordered)


def _policy(result: Selection, outputs: list[str]) -> Tidy:
    data = result.data.variables
    span = {"start": data["interval_start"], "end": data["interval_end"]} if "interval" in data else {}
    blocks: list[Block] = [
        {"control": name, **span, "value": control.variable, "search_status": data["search_status"]}
        for name, control in controls_of(result.data).items()
    ]
    return Tidy(["control", "start", "end", "value", "search_status"], blocks)


def _branches(result: Selection, outputs: list[str]) -> Tidy:
    names = dict.fromkeys(["branch", result.data.attrs["parameter"], *map(str, result.data.data_vars)])
    columns: Block = {}
    for name in names:
        array = result.data[name]
        sets = [dim for dim in array.dims if dim != "point"]
        for place in np.ndindex(*(array.sizes[dim] for dim in sets)):
            element = array.isel(dict(zip(sets, place, strict=True)))
            labels = ", ".join(repr(element[dim].item()) for dim in sets)
            columns[f"{name}[{labels}]" if sets else name] = element.variable
    return Tidy(list(columns), [columns])


def tidy_table(result: Selection, name: str, outputs: list[str]) -> Tidy:
    if result.kind != "fit":
        return _TABLES[name](result, outputs)
    blocks = fit_blocks(result.data, name)
    columns = dict.fromkeys(heading for block in blocks for heading in block)
    return Tidy(sorted(columns, key=lambda heading: name != "runs" and heading == "value"), blocks)


_TABLES: dict[str, Callable[[Selection, list[str]], Tidy]] = {
    "runs": _runs,
    "series": lambda result, outputs: _runs(result, outputs, are_series=True),
    "summaries": _summaries,
    "indices": _indices,
    "policy": _policy,
    "branches": _branches,
}
