"""sweep.analyze and sweep.to_salib: the runs of a stored result, analysed again without simulating."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sweep._errors import Place, SweepWarning, suggest
from sweep._files import Table, validate
from sweep.analysis._plan import Plan, Quantity, plan_analysis
from sweep.analysis._reduction import Reduction
from sweep.analysis._result import finish
from sweep.analysis._variables import every_suffix
from sweep.engine._chunks import cut, split
from sweep.engine._netcdf import storable
from sweep.engine._output import write_dataset
from sweep.engine._schema import FLAGS
from sweep.engine._stored import open_result, reading, result_place, stored_study
from sweep.study._analysis_table import AnalysisTable
from sweep.study._design import Design
from sweep.study._study import Study
from sweep.study._values import read_values

ResultSource = str | os.PathLike[str] | xr.Dataset
Levels = float | str | Sequence[float | str]

_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class SalibData:
    """The arguments of SALib's analysers, under the names that SALib gives them."""

    problem: dict[str, Any]
    X: np.ndarray
    """(rows, parameters), in SALib's row order."""
    Y: np.ndarray
    """(grid..., rows), or (grid..., times, rows) for a series. SALib takes one row of it at a time."""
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

    Cells, times and outputs may have been selected, and variables added or transformed: every variable
    over the grid and `sample` is analysed. Rows may not have been sorted or left out.

    Args:
        result: A result of `sweep.run`, or the path of one. It is not changed.
        methods: Methods to add to the design's own: "prcc", "pawn", "delta" or "regional".
        thresholds: Levels for some outputs, in place of the study's.
        options: Other keys of the study's [analysis] table, such as `resamples` or `drop_failed`.
    """
    with _opened(result) as dataset:
        study = _study_of(dataset)
        plan = _plan(dataset, study, options | ({} if methods is None else {"methods": methods}), thresholds)
        _check_rows(dataset, plan.design)
        analysis = finish(_reduce(dataset, plan))
    for message in analysis.warnings:
        warnings.warn(message, SweepWarning, stacklevel=2)
    names = {*study._outputs, *(output.name for output in plan.outputs)}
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
    with _opened(result) as dataset:
        study = _study_of(dataset)
        design, names = study._design, [each.name for each in _quantities(dataset, study)]
        if output is None and len(names) == 1:
            output = names[0]
        if output is None or output not in names:
            fault = "name one of its outputs" if output is None else f'it has no output "{output}"'
            raise result_place(dataset).error(f"{fault}. {suggest(str(output or ''), names)}")
        if not design.names:
            raise result_place(dataset).error("this study has no sample. Add [uncertain] and [design] to it.")
        _check_rows(dataset, design)
        options: dict[str, dict[str, Any]] = {
            "sobol": {"calc_second_order": design.second_order},
            "morris": {"num_levels": design.levels},
        }
        return SalibData(
            problem=design.salib_problem(),
            X=np.column_stack([dataset[name].values for name in design.names]),
            Y=np.array(dataset[output].transpose(..., "sample").values, order="C"),
            options=options.get(design.method, {}),
        )


def write_analysed(result: xr.Dataset, path: str, overwrite: bool) -> None:
    """Store a result whose runs are still on disk, a slab at a time."""
    import dask

    with dask.config.set({"scheduler": "synchronous", "array.chunk-size": 8 * _VALUES_AT_ONCE}):
        large = {name: each for name, each in result.data_vars.items() if each.size > _VALUES_AT_ONCE}
        slabs = {name: each.chunk("auto") for name, each in large.items()}
        write_dataset(result.assign(slabs), path, overwrite)


@contextmanager
def _opened(source: ResultSource) -> Iterator[xr.Dataset]:
    """A file that was opened here is closed again. xarray reopens it if its runs are read later."""
    if not isinstance(source, str | os.PathLike | xr.Dataset):
        raise Place("result").error(f"is a {type(source).__name__}. Give a whole result, or the path of one.")
    dataset = open_result(source)
    try:
        with reading(dataset):
            yield dataset
    finally:
        if dataset is not source:
            dataset.close()


def _study_of(result: xr.Dataset) -> Study:
    place = result_place(result)
    if (kind := result.attrs.get("kind")) != "run":
        raise place.error(f"this is a result of `sweep {kind}`. Only results of `sweep run` can be analysed.")
    if result.attrs.get("keep") == "summary":
        raise place.error(
            'this result holds no runs, as its study has [store] keep = "summary". '
            'Change [analysis] in the study, or keep = "all", and run it again.'
        )
    return stored_study(result)


def _plan(
    result: xr.Dataset, study: Study, options: Mapping[str, Any], thresholds: Mapping[str, Levels] | None
) -> Plan:
    label = result_place(result).file
    given = {
        key: _as_list(value) if key in ("methods", "quantiles") else value for key, value in options.items()
    }
    asked = {
        "analysis": study._file.analysis.model_dump() | given,
        "thresholds": {name: _as_list(levels) for name, levels in (thresholds or {}).items()},
    }
    request = validate(_Request, asked, label)
    outputs = {output.name: output for output in _quantities(result, study)}
    for name, entry in request.thresholds.items():
        place = Place(label, "thresholds", name)
        if name not in outputs:
            raise place.error(f'"{name}" is not an output. {suggest(name, outputs)}')
        outputs[name] = replace(outputs[name], levels=tuple(sorted(read_values(entry, place).tolist())))
    plan = plan_analysis(study)
    return replace(
        plan,
        outputs=tuple(outputs.values()),
        grid={name: result[name].values for name in study._grid if name in result.dims},
        times=tuple(result["time"].values.tolist()) if "time" in result.dims else (),
        options=request.analysis,
        precision=plan.precision
        and (request.analysis.tolerance if "tolerance" in options else plan.precision),
        is_final=True,
        label=label,
    )


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else np.atleast_1d(value).tolist()


def _quantities(result: xr.Dataset, study: Study) -> list[Quantity]:
    """The study's outputs that are still there, and any variables like them that the user has added."""
    place = result_place(result)
    if empty := [str(name) for name, length in result.sizes.items() if length == 0]:
        raise place.error(f"nothing is selected along {', '.join(empty)}. Select at least one value.")
    known = {output.name: output for output in plan_analysis(study).outputs}
    runs = {"sample", *(name for name in study._grid if name in result.dims)}
    found = []
    for name, variable in result.data_vars.items():
        is_numeric = variable.dtype.kind in "biuf"
        if (
            set(variable.dims) - {"time"} == runs
            and is_numeric
            and name not in (*FLAGS, *study._design.names)
        ):
            quantity = known.get(str(name), Quantity(str(name), variable.attrs.get("units", "")))
            found.append(replace(quantity, is_series="time" in variable.dims))
    if not found:
        raise place.error(
            f"no output is left with the dimensions {', '.join(sorted(runs))}. "
            "Analyse the whole result, or a selection of its cells."
        )
    return found


def _check_rows(result: xr.Dataset, design: Design) -> None:
    """Indices rest on the structure of the design, so reordered rows would give wrong ones silently."""
    place = result_place(result)
    remedy = "Analyse the rows as they were stored; to narrow a range, change the study and run it again."
    if result.sizes["sample"] != design.size:
        raise place.error(
            f"its {design.method} design has {design.size:,} rows, but it holds {result.sizes['sample']:,}: "
            f"it has been filtered or joined. {remedy}"
        )
    for name in design.names:
        if name not in result.variables or result[name].dims != ("sample",):
            raise place.error(
                f'the parameter "{name}" is missing or changed, so the order of the rows cannot be checked. '
                "Keep the uncertain parameters as they were stored."
            )
    for rows in split(range(design.size), _VALUES_AT_ONCE // max(len(design.names), 1)):
        for name, expected in design.rows(rows.start, rows.stop).items():
            stored = result[name].variable[rows.start : rows.stop].values
            # Another machine may round the quantile functions differently.
            if not (abs(stored - expected) <= 1e-9 * abs(expected).max()).all():
                raise place.error(
                    f'the values of "{name}" are not those of its {design.method} design: '
                    f"the rows have been sorted, masked or changed. {remedy}"
                )


def _reduce(result: xr.Dataset, plan: Plan) -> Reduction:
    shape, size = tuple(len(values) for values in plan.grid.values()), plan.design.size
    runs_at_once = _VALUES_AT_ONCE // plan.columns
    rows_each = size if size <= runs_at_once else max(runs_at_once // plan.page_rows, 1) * plan.page_rows
    reduction = Reduction(plan)
    for chunk in cut(shape, range(size), max(runs_at_once // rows_each, 1), rows_each):
        box = dict(zip([*plan.grid, "sample"], chunk.index(shape), strict=True))
        values = {}
        for output in plan.outputs:
            slab = result[output.name].variable.isel(box).load().transpose(*box, ...).values
            values[output.name] = slab.reshape(len(chunk.cells), len(chunk.rows), *slab.shape[len(box) :])
        inputs = {name: result[name].variable[box["sample"]].values for name in plan.design.names}
        reduction.add(chunk.cells, chunk.rows.start, inputs, values)
    return reduction
