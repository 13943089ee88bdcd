"""The finished analysis: the variables of a result, and what the reader should be told."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis._chance import without_ranks_of_chance
from sweep.analysis._dummy import with_dummy_tests
from sweep.analysis._method import index_methods
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._reduction import Reduction
from sweep.analysis._statistics import Statistics
from sweep.analysis._verdict import Verdict
from sweep.analysis._warnings import warnings_for
from sweep.store._variables import SUMMARIES, Statistic

_AXES = {
    "factor": "uncertain parameter or group",
    "factor2": "second parameter or group of a pair",
    "parameter": "uncertain parameter",
    "quantile": "cumulative probability",
    "history_n": "base points used",
    "level": "threshold of {}",
}


@dataclass(frozen=True)
class Analysis:
    dataset: xr.Dataset
    warnings: list[str]
    converged: bool
    """Whether the design's own indices converged wherever they exist."""
    widest: float
    suggested_n: int


def finish(reduction: Reduction) -> Analysis:
    plan, statistics = reduction.plan, reduction.statistics()
    own = list(statistics.values()) if plan.own_method else []
    return Analysis(
        dataset=with_dummy_tests(without_ranks_of_chance(_dataset(statistics, plan), plan), plan),
        warnings=warnings_for(statistics, plan),
        converged=not any((each["verdict"] == Verdict.NOT_CONVERGED).any() for each in own),
        widest=max((float(each["width"].max()) for each in own), default=0.0),
        suggested_n=max([plan.design.n, *(int(each["suggested_n"].max()) for each in own)]),
    )


def _dataset(statistics: dict[str, Statistics], plan: Plan) -> xr.Dataset:
    variables: dict[str, xr.Variable] = {}
    coordinates = {name: xr.Variable(name, values) for name, values in plan.grid.items()}
    for output in plan.outputs:
        found = statistics[output.name]
        comments = _comments(found, output, plan)
        for variable in plan.variables(output):
            attributes = _attributes(variable, output, plan) | comments.get(variable.suffix, {})
            variables[variable.name(output.name)] = _shaped(found, variable, attributes, output, plan)
            coordinates |= {plan.dimension(axis, output): _axis(axis, output, plan) for axis in variable.axes}
        coordinates |= {name: xr.Variable(name, np.array(labels)) for name, labels in output.sets.items()}
        if output.is_series:
            coordinates["time"] = xr.Variable("time", np.array(plan.times, dtype=float))
    return xr.Dataset(variables, coordinates)


def _shaped(
    found: Statistics, variable: Statistic, attributes: dict[str, Any], output: Quantity, plan: Plan
) -> xr.Variable:
    values = found[variable.suffix].astype(variable.dtype, copy=False)
    own = {name: len(labels) for name, labels in output.sets.items()}
    if output.is_series and not variable.spans_times:
        own["time"] = len(plan.times)
    dimensions = [*plan.grid, *(plan.dimension(axis, output) for axis in variable.axes), *own]
    shape = (*(len(each) for each in plan.grid.values()), *values.shape[1:], *own.values())
    values = np.moveaxis(values.reshape(plan.cells, -1, *values.shape[1:]), 1, -1)
    return xr.Variable(dimensions, np.ascontiguousarray(values).reshape(shape), attributes)


def _axis(axis: str, output: Quantity, plan: Plan) -> xr.Variable:
    dimension = plan.dimension(axis, output)
    attributes = {"long_name": _AXES.get(dimension, _AXES[axis]).format(output.name)}
    if axis == "level" and output.unit:
        attributes["units"] = output.unit
    return xr.Variable(dimension, plan.axis(axis, output), attributes)


def _attributes(variable: Statistic, output: Quantity, plan: Plan) -> dict[str, Any]:
    attributes = variable.attributes(output.name, output.unit)
    if variable.is_interval:
        attributes["confidence"] = plan.options.confidence
    return attributes


def _comments(found: Statistics, output: Quantity, plan: Plan) -> dict[str, dict[str, Any]]:
    """Attributes, by suffix, that say what a number rests on where that is not simply every run."""
    comments: dict[str, dict[str, Any]] = {}
    if unfair := plan.design.caveat:
        comments |= {
            variable.suffix: {"comment": unfair} for variable in SUMMARIES if variable.dtype == "float64"
        }
    comments["quantile"] = comments.get("quantile", {}) | {"rank_error": float(found["rank_error"].max())}
    for method in plan.methods(output):
        declared = index_methods()[method]
        extra: dict[str, Any] = {"method": method}
        if declared.sums is None and not declared.has_own_design:
            extra["rows_used"] = plan.rows_used(method)
        if plan.options.drop_failed and declared.drops != "nothing":
            extra["comment"] = "Blocks with a failed or infinite run, if any, were left out."
        comments |= {variable.suffix: dict(extra) for variable in declared.variables}
        comments[f"{plan.prefix(method)}verdict"] = {"tolerance": plan.tolerance(method)}
        for suffix, comment in declared.comments.items():
            comments[suffix]["comment"] = comment
    return comments
