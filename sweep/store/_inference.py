"""Infers the roles of variables that declare none: those of older files, and those that a user has added."""

import json
from collections.abc import Iterator
from contextlib import suppress

import xarray as xr

from sweep._element import array_of
from sweep.model._batch import FLAGS
from sweep.store._variables import SUMMARIES, Role, is_declared, role_attributes, variable_name

_OF_A_SERIES = ("observed", "held_out", "expected", "predicted", "forecast")
_SUMMARIES = {each.suffix for each in SUMMARIES}


def with_roles(result: xr.Dataset) -> xr.Dataset:
    """The result itself if every variable declares its role, and otherwise a copy in which they do."""
    if all(is_declared(name, result.variables[name]) for name in result.data_vars):
        return result
    copy = result.copy()
    infer_roles(copy)
    return copy


def infer_roles(result: xr.Dataset) -> None:
    """Add `role`, `output` and `statistic` in place, going by the names that releases have given."""
    variables = {str(name): result.variables[name] for name in result.data_vars}
    undeclared = {name: each for name, each in variables.items() if not is_declared(name, each)}
    found: dict[str, dict[str, str]] = {}
    for role, output, statistic in _by_name(result, variables) if undeclared else ():
        found.setdefault(variable_name(output, statistic), role_attributes(role, output, statistic))
    for name, variable in undeclared.items():
        kept = {key: value for key, value in variable.attrs.items() if key != "statistic"}
        variable.attrs = kept | found.get(name, role_attributes(Role.DIAGNOSTIC, name))


def _by_name(result: xr.Dataset, variables: dict[str, xr.Variable]) -> Iterator[tuple[Role, str, str]]:
    """The role, output and statistic of variables that may be present. The first for a name counts."""
    is_fit, runs = "fit_status" in variables, [k for k, each in variables.items() if "sample" in each.dims]
    yield from ((_role_of_runs(result, name, is_fit), name, "") for name in runs)
    yield from ((Role.OUTPUT, name, "") for name in json.loads(result.attrs.get("states", "[]")))
    yield Role.INPUT, result.attrs.get("parameter", ""), ""
    yield from ((Role.FLAG, flag, "count") for flag in FLAGS)
    for name, variable in variables.items():
        stem, _, ending = name.rpartition("_")
        if ending == "optimal" and "low" in variable.attrs:
            yield from ((Role.CONTROL, stem, statistic) for statistic in ("optimal", "local"))
        elif ending == "predicted" and variable_name(stem, "time") in result.dims:
            yield from ((Role.PREDICTION, stem, statistic) for statistic in _OF_A_SERIES)
    means = {k.removesuffix("_mean"): each.attrs.get("long_name") for k, each in variables.items()}
    outputs = {name for name, title in means.items() if title == f"{'posterior ' * is_fit}mean of {name}"}
    for name, variable in variables.items():
        # The longest output counts, as cases_total_mean is no statistic of cases.
        cuts = (at for at in reversed(range(len(name))) if name[at] == "_" and name[:at] in outputs)
        if at := next(cuts, 0):
            output, statistic = name[:at], name[at + 1 :]
            if role := Role.POSTERIOR if is_fit else _role_in_an_analysis(statistic, variable):
                yield role, output, statistic


def _role_of_runs(result: xr.Dataset, name: str, is_fit: bool) -> Role:
    if name in FLAGS:
        return Role.FLAG
    if (name, result.attrs.get("kind")) in (("log_likelihood", "fit"), ("held_out", "optimize")):
        return Role.DIAGNOSTIC
    if is_fit:
        with suppress(ValueError, KeyError, TypeError):
            uncertain = json.loads(result.attrs["study"])["study"]["uncertain"]
            return Role.INPUT if array_of(name) in map(array_of, uncertain) else Role.OUTPUT
    variable = result.variables[name]
    is_output = "ancillary_variables" in variable.attrs or variable_name(name, "mean") in result
    return Role.OUTPUT if is_output or variable.dims != ("sample",) else Role.INPUT


def _role_in_an_analysis(statistic: str, variable: xr.Variable) -> Role | None:
    if statistic.endswith(("verdict", "suggested_n")):
        return Role.VERDICT
    return Role.SUMMARY if statistic in _SUMMARIES else Role.INDEX if "method" in variable.attrs else None
