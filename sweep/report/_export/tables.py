"""The tidy tables of a result, in blocks whose values are read only when they are written."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from sweep.policy._controls import controls_of
from sweep.report._fit.tables import fit_blocks, fit_tables
from sweep.report._positions import date_name, date_texts, dates_of
from sweep.report._ranking import judgement, methods_of
from sweep.report._selection import Selection
from sweep.report._table import ReportTable
from sweep.report._tables.outputs import statistic_column
from sweep.store._frame import element_columns
from sweep.store._variables import variable_name

Block = dict[str, Any]

_SET = "set: "  # marks a set's column until it is given a free heading
_SUMMARIES = ("mean", "sd", "min", "max", "quantile", "exceedance", "failed", "infinite")
_AXES = {"factor": "factor", "parameter": "factor", "factor2": "factor2", "level": "level"}
_BESIDE_AN_INDEX = {"p_value": "p", "monotone": "monotone"}


@dataclass(frozen=True)
class TidyTable:
    """Blocks of rows under common headings. A column that a block lacks stays empty there."""

    headings: list[str]
    blocks: list[ReportTable]


Tables = dict[str, Callable[[], TidyTable]]


def tables_of(result: Selection, outputs: list[str]) -> Tables:
    """The tables that this result can give, by name, the default first."""
    return _BY_KIND[result.kind](result, outputs)


def _of_a_sweep(result: Selection, outputs: list[str]) -> Tables:
    tables: Tables = {}
    for name, are_series in (("runs", False), ("series", True)):
        if names := [k for k in outputs if result.has_runs(k) and result.is_series(k) == are_series]:
            tables[name] = partial(_runs, result, names, are_series)
    tables["summaries"] = partial(_summaries, result, outputs)
    if any(methods_of(result, name) for name in outputs):
        tables["indices"] = partial(_indices, result, outputs)
    return tables


def _of_a_search(result: Selection, outputs: list[str]) -> Tables:
    return {"policy": partial(_policy, result), **_of_a_sweep(result, outputs)}


def _of_a_fit(result: Selection, outputs: list[str]) -> Tables:
    return {name: partial(_fit, result, name) for name in fit_tables(result.data)}


def _of_a_diagram(result: Selection, outputs: list[str]) -> Tables:
    return {"branches": partial(_branches, result)}


_BY_KIND = {"run": _of_a_sweep, "optimize": _of_a_search, "fit": _of_a_fit, "bifurcate": _of_a_diagram}


def _tidy(headings: Iterable[str], blocks: Iterable[Block]) -> TidyTable:
    return TidyTable(list(headings), [ReportTable("", block) for block in blocks])


def _runs(result: Selection, names: list[str], are_series: bool) -> TidyTable:
    data = result.data.variables
    inputs = [] if are_series else [name for name in result.study.design.names if name in data]
    time = ["time"] if are_series or any(map(result.follows_time, names)) else []
    flags = [name for name in (["status"] if are_series else ["status", "method"]) if name in data]
    block = _axes(result, result.grid)
    block["sample"] = xr.IndexVariable("sample", result.data.get_index("sample"))
    block |= _axes(result, time) | {name: data[name] for name in inputs}
    for name in names:
        block |= element_columns(result.data, name, result.of(name).sets)
    block |= {name: data[name] for name in flags}
    return _tidy(block, [block])


def _axes(result: Selection, names: Iterable[str]) -> Block:
    """A column for each axis, and beside it one of its dates if it has any."""
    block: Block = {}
    for name in names:
        block[name] = result.data.variables[name]
        if (dates := dates_of(result.data, name)) is not None:
            block[date_name(name)] = date_texts(dates)
    return block


def _summaries(result: Selection, outputs: list[str]) -> TidyTable:
    blocks = []
    for output in outputs:
        for statistic in (each for each in _SUMMARIES if result.has(output, each)):
            block = _estimate(result, output, statistic) | {"statistic": statistic}
            if level := {"quantile": "quantile", "exceedance": variable_name(output, "level")}.get(statistic):
                block["level"] = result.data.variables[level]
            blocks.append(block)
    return _long(result, ["output", "time", "statistic", "level", "value", "low", "high"], blocks)


def _indices(result: Selection, outputs: list[str]) -> TidyTable:
    columns = ["output", "time", "method", "index", "level", "factor", "factor2", "value", "low", "high"]
    blocks = [block for output in outputs for block in _index_blocks(result, output)]
    return _long(result, [*columns, *_BESIDE_AN_INDEX, "verdict"], blocks)


def _index_blocks(result: Selection, output: str) -> Iterator[Block]:
    for method in methods_of(result, output):
        beside = {variable_name(method.ranked_by, ending) for ending in _BESIDE_AN_INDEX.values()}
        order = {suffix: position for position, suffix in enumerate(method.columns)}
        for index in sorted(method.variables, key=lambda each: order.get(each.suffix, len(order))):
            is_own_row = index.axes and _AXES.keys() >= set(index.axes) and not index.is_interval
            if not is_own_row or index.suffix in beside or not result.has(output, index.suffix):
                continue
            block = _estimate(result, output, index.suffix) | {"method": method.name, "index": index.suffix}
            for dimension in result.variable(output, index.suffix).dims:
                axis = "level" if dimension == variable_name(output, "level") else dimension
                block |= {_AXES[axis]: result.data.variables[dimension]} if axis in _AXES else {}
            for heading, ending in _BESIDE_AN_INDEX.items():
                if result.has(output, extra := variable_name(index.suffix, ending)):
                    block[heading] = result.variable(output, extra)
            if index.spans_times:
                block = {name: each for name, each in block.items() if name not in ("time", "date")}
            yield block | {"verdict": judgement(result, output, method, is_overall=index.spans_times)}


def _estimate(result: Selection, output: str, statistic: str) -> Block:
    column = statistic_column(result, output, statistic)
    block: Block = {"output": output, "value": column.variable}
    block |= zip(("low", "high"), column.ends() or (), strict=False)
    block |= {_SET + each: result.data.variables[each] for each in result.of(output).sets}
    return block | _axes(result, ["time"] * result.follows_time(output))


def _long(result: Selection, columns: list[str], blocks: list[Block]) -> TidyTable:
    """A grid key or set that is called like one of these columns gets an underscore."""
    if any("date" in block for block in blocks):
        columns = [*columns[:2], "date", *columns[2:]]
    axes = _axes(result, result.grid)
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
    return _tidy([*grid, *order.values()], ordered)


def _policy(result: Selection) -> TidyTable:
    data = result.data.variables
    cell, span = _axes(result, result.grid), _axes(result, ["time"] * ("node_time" in data))
    if "interval" in data:
        span = {"start": data["interval_start"], "end": data["interval_end"]}
    blocks = [
        {**cell, "control": name, **span, "value": control, "search_status": data["search_status"]}
        for name, control in controls_of(result.data).items()
    ]
    return _tidy([*cell, "control", *(span or ("start", "end")), "value", "search_status"], blocks)


def _fit(result: Selection, name: str) -> TidyTable:
    blocks = fit_blocks(result.data, name)
    headings = dict.fromkeys(heading for block in blocks for heading in block)
    return _tidy(sorted(headings, key=lambda heading: name != "runs" and heading == "value"), blocks)


def _branches(result: Selection) -> TidyTable:
    block: Block = {}
    for name in dict.fromkeys(["branch", result.data.attrs["parameter"], *map(str, result.data.data_vars)]):
        block |= element_columns(result.data, name, [str(k) for k in result.data[name].dims if k != "point"])
    return _tidy(block, [block])
