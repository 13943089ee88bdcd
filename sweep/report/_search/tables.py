"""The tables of a search: its controls, its outputs, and the optimum in each cell."""

import numpy as np
import xarray as xr

from sweep.policy._controls import controls_of, elements_of
from sweep.policy._findings import is_schedule, is_searched
from sweep.policy._searching.search import SearchStatus
from sweep.report._positions import spread, value_texts
from sweep.report._selection import Selection
from sweep.report._table import Column, ReportTable
from sweep.report._tables.outputs import quantile_column, shown_quantiles

_MOST_ROWS, _MOST_COLUMNS, _SHOWN_TIMES = 60, 6, 13
_FOR_ALL = "`sweep export` writes all"


def search_tables(result: Selection) -> list[ReportTable]:
    if result.data["search_status"].dims:
        return [cells_table(result)]
    return [controls_table(result.data), outcomes_table(result)]


def controls_table(result: xr.Dataset) -> ReportTable:
    """The chosen schedule, or the chosen constants with the limits of the search."""
    controls = controls_of(result)
    if "interval" in result.dims:
        span = [Column("from", result["interval_start"]), Column("to", result["interval_end"])]
        return ReportTable("The schedule", [*span, *(Column(*each) for each in controls.items())])
    if is_schedule(result):
        table = ReportTable("The controls over time", {"time": result["time"], **controls})
        note = f"{_SHOWN_TIMES} of {len(table):,} times; {_FOR_ALL}"
        return table.take(spread(len(table), _SHOWN_TIMES), note) if len(table) > _SHOWN_TIMES else table
    attrs = [each.attrs for each in controls.values()]
    notes = [
        ", ".join(filter(None, [each.get("date"), each["long_name"] != name and each["long_name"]]))
        for name, each in zip(controls, attrs, strict=True)
    ]
    columns = {"control": list(controls), "chosen": [float(each) for each in controls.values()]}
    limits = {end: [each[end] for each in attrs] for end in ("low", "high")}
    return ReportTable("The controls", columns | limits | ({"": notes} if any(notes) else {}))


def outcomes_table(result: Selection) -> ReportTable:
    """Each output that is no series, under the chosen controls and under the simpler policies."""
    names = [name for name in result.outputs if not result.is_series(name)]

    def column(share: float | str) -> dict[str, float]:
        values = (elements_of(name, result.statistic(name, share)) for name in names)
        return {element: float(value) for each in values for element, value in each.items()}

    means, shares = column("mean"), shown_quantiles(result) if result.is_sampled else []
    columns = [Column("output", list(means)), Column("mean" if shares else "value", list(means.values()))]
    columns += [quantile_column(list(column(share).values()), share) for share in shares]
    for index, heading in _references(result.data).items():
        values = [
            result.variable(k, "reference").values[index] if result.has(k, "reference") else "" for k in means
        ]
        columns.append(Column(heading, np.array(values, object)))
    return ReportTable("The outputs with these controls", columns).first(_MOST_ROWS, _FOR_ALL)


def cells_table(result: Selection) -> ReportTable:
    data, name = result.data, result.data.attrs["minimize"]
    status = data["search_status"]
    columns = [Column(str(key), value_texts(data, str(key))) for key in status.dims]
    columns.append(Column(name, data["objective"]))
    for index, heading in _references(data).items():
        if index or is_searched(data).all():
            columns.append(Column(heading, data["reference_objective"].isel(reference=index)))
    others = [
        each for each in result.outputs if each != name and result.variable(each, "mean").dims == status.dims
    ]
    columns += [Column(each, result.variable(each, "mean")) for each in others[:_MOST_COLUMNS]]
    controls = {} if is_schedule(data) else controls_of(data)
    columns += [Column(*each) for each in controls.items() if len(controls) <= _MOST_COLUMNS]
    words = np.array([each.name.lower().replace("_", " ") for each in SearchStatus])[status.values]
    columns.append(Column("search", xr.Variable(status.dims, np.where(is_searched(data), words, ""))))
    return ReportTable("The optimum in each cell", columns).first(_MOST_ROWS, _FOR_ALL)


def _references(result: xr.Dataset) -> dict[int, str]:
    """The heading of each simpler policy that has a value, by its position."""
    if "reference_objective" not in result:
        return {}
    known = result["reference_objective"].notnull()
    return {
        index: f"best {label}" if index else "doing nothing"
        for index, label in enumerate(result["reference"].values)
        if known.isel(reference=index).any()
    }
