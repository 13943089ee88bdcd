"""sweep.analyze and sweep.to_salib: the runs of a stored result, analysed again without simulating."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sweep._errors import Place, SweepWarning, suggest
from sweep._files import Table, validate
from sweep.analysis._method import every_suffix, index_methods
from sweep.analysis._plan import Plan, Quantity, plan_analysis
from sweep.analysis._reduction import Reduction
from sweep.analysis._result import finish
from sweep.model._batch import FLAGS
from sweep.store._chunks import cut
from sweep.store._netcdf import storable
from sweep.store._stored import result_place
from sweep.store._stored_runs import (
    VALUES_AT_ONCE,
    ResultSource,
    check_rows,
    opened,
    study_with_runs,
)
from sweep.study._analysis_table import AnalysisTable
from sweep.study._plan import StudyPlan
from sweep.study._values import read_values

Levels = float | str | Sequence[float | str]


@dataclass(frozen=True)
class SalibData:
    """The arguments of SALib's analysers, under the names that SALib gives them."""

    problem: dict[str, Any]
    X: np.ndarray
    """(rows, parameters), in SALib's row order."""
    Y: np.ndarray
    """(grid..., rows), with any sets and times before the rows. SALib takes one row of it at a time."""
    options: dict[str, Any]
    """Keywords that the design's own analyser needs, such as calc_second_order."""


class _Request(Table):
    analysis: AnalysisTable
    thresholds: dict[str, list[float | str]]


def analyze(
    result: ResultSource,
    methods: str | Sequence[str] | None = None,
    *,
    thresholds: Mapping[str, Levels] | None = None,
    **options: Any,
) -> xr.Dataset:
    """The result with its summaries and indices computed again from the stored runs.

    Cells, labels, times and outputs may have been selected, and variables added or transformed: every
    variable over the grid and `sample` is analysed. Rows may not have been sorted or left out.

    Args:
        result: A result of `sweep.run`, or the path of one. It is not changed.
        methods: Methods to add to the design's own, as in the study's [analysis] table.
        thresholds: Levels for some outputs, in place of the study's.
        options: Other keys of the study's [analysis] table, such as `resamples` or `drop_failed`.
    """
    with opened(result) as dataset:
        study = study_with_runs(dataset)
        plan = _plan(dataset, study, options | ({} if methods is None else {"methods": methods}), thresholds)
        check_rows(dataset, plan.design)
        analysis = finish(_reduce(dataset, plan))
    for message in (*study.design.cautions, *analysis.warnings):
        warnings.warn(message, SweepWarning, stacklevel=2)
    names = {*study.outputs, *(output.name for output in plan.outputs)}
    stale = {f"{name}_{suffix}" for name in names for suffix in every_suffix()} - names
    runs = dataset.drop_vars([name for name in stale & set(dataset) if "sample" not in dataset[name].dims])
    used = {dimension for variable in runs.data_vars.values() for dimension in variable.dims}
    runs = runs.drop_dims(set(runs.dims) - used)
    derived = storable(analysis.dataset.drop_vars([*plan.grid, "time"], errors="ignore"))
    runs = runs.drop_vars(set(derived.coords), errors="ignore")
    return runs.assign(derived).assign_attrs(analysis=plan.options.model_dump_json())


def to_salib(result: ResultSource, output: str | None = None) -> SalibData:
    """The problem and the arrays with which SALib can analyse an output. Select a cell first with `.sel`.

    `output` may be left out if the result has only one.
    """
    with opened(result) as dataset:
        study = study_with_runs(dataset)
        design, names = study.design, [each.name for each in _stored_outputs(dataset, study)]
        if output is None and len(names) == 1:
            output = names[0]
        if output is None or output not in names:
            fault = "name one of its outputs" if output is None else f'it has no output "{output}"'
            raise result_place(dataset).error(f"{fault}. {suggest(str(output or ''), names)}")
        if not design.names:
            raise result_place(dataset).error("this study has no sample. Add [uncertain] and [design] to it.")
        check_rows(dataset, design)
        own = [each for each in index_methods().values() if design.method in each.default_for]
        return SalibData(
            problem=design.salib_problem(),
            X=np.column_stack([dataset[name].values for name in design.names]),
            Y=np.array(dataset[output].transpose(..., "sample").values, order="C"),
            options=own[0].salib_options(design) if own else {},
        )


def _stored_outputs(result: xr.Dataset, study: StudyPlan) -> list[Quantity]:
    """The study's outputs that are still there, and any variables like them that the user has added."""
    place = result_place(result)
    if empty := [str(name) for name, length in result.sizes.items() if length == 0]:
        raise place.error(f"nothing is selected along {', '.join(empty)}. Select at least one value.")
    known = {output.name: output for output in plan_analysis(study).outputs}
    runs = {"sample", *(name for name in study.grid if name in result.dims)}
    found = []
    for name, variable in result.data_vars.items():
        is_numeric = variable.dtype.kind in "biuf"
        if set(variable.dims) >= runs and is_numeric and name not in (*FLAGS, *study.design.names):
            quantity = known.get(str(name), Quantity(str(name), variable.attrs.get("units", "")))
            own = (str(each) for each in variable.dims if each not in (*runs, "time"))
            sets = {each: tuple(result[each].values.tolist()) for each in own}
            found.append(replace(quantity, is_series="time" in variable.dims, sets=sets))
    if not found:
        raise place.error(
            f"no output is left with the dimensions {', '.join(sorted(runs))}. "
            "Analyse the whole result, or a selection of its cells."
        )
    return found


def _plan(
    result: xr.Dataset, study: StudyPlan, options: Mapping[str, Any], thresholds: Mapping[str, Levels] | None
) -> Plan:
    label = result_place(result).file
    given = {
        key: _as_list(value) if key in ("methods", "quantiles") else value for key, value in options.items()
    }
    asked = {
        "analysis": study.analysis.model_dump() | given,
        "thresholds": {name: _as_list(levels) for name, levels in (thresholds or {}).items()},
    }
    request = validate(_Request, asked, label)
    outputs = {output.name: output for output in _stored_outputs(result, study)}
    for name, entry in request.thresholds.items():
        place = Place(label, "thresholds", name)
        if name not in outputs:
            raise place.error(f'"{name}" is not an output. {suggest(name, outputs)}')
        outputs[name] = replace(outputs[name], levels=tuple(sorted(read_values(entry, place).tolist())))
    plan = plan_analysis(study)
    return replace(
        plan,
        outputs=tuple(outputs.values()),
        grid={name: result[name].values for name in study.grid if name in result.dims},
        times=tuple(result["time"].values.tolist()) if "time" in result.dims else (),
        options=request.analysis,
        precision=plan.precision
        and (request.analysis.tolerance if "tolerance" in options else plan.precision),
        is_final=True,
        label=label,
    )


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else np.atleast_1d(value).tolist()


def _reduce(result: xr.Dataset, plan: Plan) -> Reduction:
    shape, size = tuple(len(values) for values in plan.grid.values()), plan.design.size
    runs_at_once = VALUES_AT_ONCE // plan.columns
    rows_each = size if size <= runs_at_once else max(runs_at_once // plan.page_rows, 1) * plan.page_rows
    reduction = Reduction(plan)
    for chunk in cut(shape, range(size), max(runs_at_once // rows_each, 1), rows_each):
        box = dict(zip([*plan.grid, "sample"], chunk.index(shape), strict=True))
        values = {}
        for output in plan.outputs:
            slab = result[output.name].variable.isel(box).load().transpose(*box, *output.sets, ...).values
            values[output.name] = slab.reshape(len(chunk.cells), len(chunk.rows), *slab.shape[len(box) :])
        reduction.add(chunk.cells, chunk.rows.start, values)
    return reduction
