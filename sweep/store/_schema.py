"""The variables in which a result holds its runs. Those derived from them belong to sweep.analysis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sweep.language._specification import Specification
from sweep.model._batch import flag_legend
from sweep.model._outputs import Output
from sweep.store._chunks import Chunk
from sweep.store._netcdf import storable_attributes
from sweep.store._variables import Role, declared, role_attributes
from sweep.study._plan import Grid, StudyPlan
from sweep.study._sampling.dummy import DUMMY

_DATES = np.array(["0001", "10000"], "datetime64[s]")
_FLAG_TITLES = {"status": "how the run ended", "method": "integration method that finished the run"}


@dataclass(frozen=True)
class RunVariable:
    """A variable with a value for each run, or for each row of the design."""

    sizes: dict[str, int]
    dtype: type[np.number]
    attributes: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @cached_property
    def run_shape(self) -> tuple[int, ...]:
        """The shape of one run's values."""
        return self.shape[list(self.sizes).index("sample") + 1 :]

    @property
    def run_bytes(self) -> int:
        return math.prod(self.run_shape) * np.dtype(self.dtype).itemsize

    def empty(self, chunk: Chunk) -> np.ndarray:
        return np.empty((len(chunk.cells), len(chunk.rows), *self.run_shape), self.dtype)


def grid_shape(grid: Grid) -> tuple[int, ...]:
    return tuple(len(values) for values in grid.values())


def cell_values(grid: Grid, cells: Sequence[int] | np.ndarray) -> dict[str, np.ndarray]:
    """The grid's values in these cells, which are numbered in C order."""
    positions = np.unravel_index(cells, grid_shape(grid)) if grid else ()
    return {name: values[at] for (name, values), at in zip(grid.items(), positions, strict=True)}


def coordinates(study: StudyPlan) -> xr.Dataset:
    coords = {name: (name, values, _grid_attributes(study, name)) for name, values in study.grid.items()}
    if len(times := _series_times(study)):
        coords["time"] = ("time", times, _attributes("time", study.specification.time_unit))
    for dimension, name in study.date_names.items():
        if dimension in coords and (dates := _dates(study, coords[dimension][1])) is not None:
            coords[name] = (dimension, dates, date_attributes(name.replace("_date", " as a date")))
    for output in study.stored_outputs.values():
        coords |= {name: (name, np.array(labels), {}) for name, labels in output.sets.items()}
    return xr.Dataset(coords=coords)


def input_variables(study: StudyPlan) -> dict[str, RunVariable]:
    """A table is stored even with a summary, because nothing else could repeat the run."""
    if study.keep == "summary" and study.design.method != "table":
        return {}
    return {
        name: RunVariable({"sample": study.design.size}, np.float64, input_attributes(study, name))
        for name in study.design.names
    }


def run_variables(study: StudyPlan) -> dict[str, RunVariable]:
    """What each run yields, whether it is stored or not."""
    runs = dict(zip(study.grid, grid_shape(study.grid), strict=True)) | {"sample": study.design.size}
    times = {"time": len(_series_times(study))}
    variables = {
        name: RunVariable(
            runs
            | {key: len(labels) for key, labels in output.sets.items()}
            | (times if output.is_series else {}),
            np.float64,
            output_attributes(study, name) | {"ancillary_variables": "status"},
        )
        for name, output in study.stored_outputs.items()
    }
    for flag in ("status", "method") if integrates(study.outputs) else ("status",):
        variables[flag] = RunVariable(runs, np.int8, flag_attributes(flag) | role_attributes(Role.FLAG, flag))
    return variables


def stored_variables(study: StudyPlan) -> dict[str, RunVariable]:
    return input_variables(study) | (run_variables(study) if study.keep == "all" else {})


def integrates(outputs: Mapping[str, Output]) -> bool:
    return any(output.needs_trajectory for output in outputs.values())


def input_attributes(study: StudyPlan, name: str) -> dict[str, Any]:
    if name not in study.design.parameters:
        meaning = "a factor that the model ignores" if name == DUMMY else "number of the row's random stream"
        return {"long_name": meaning} | role_attributes(Role.INPUT, name)
    return _parameter_attributes(study.specification, name) | role_attributes(Role.INPUT, name)


def output_attributes(study: StudyPlan, name: str) -> dict[str, Any]:
    output = study.stored_outputs[name]
    attributes = declared(
        Role.OUTPUT, name, next(iter(output.elements.values())).description or output.text, output.unit
    )
    return attributes | storable_attributes({"formula": output.text})


def date_attributes(title: str) -> dict[str, str]:
    return {"long_name": title, "standard_name": "time", "units_metadata": "leap_seconds: none"}


def flag_attributes(flag: str) -> dict[str, Any]:
    return {"long_name": _FLAG_TITLES[flag], **flag_legend(flag)}


def _series_times(study: StudyPlan) -> np.ndarray:
    wanted = any(output.is_series for output in study.outputs.values())
    wanted = wanted or bool(study.policy and study.policy.is_continuous)
    return np.array(study.solver.times if study.solver and wanted else (), dtype=float)


def _dates(study: StudyPlan, times: np.ndarray) -> np.ndarray | None:
    """Turn times into dates, or give None for a run so long that it leaves the calendar."""
    dates = study.clock.calendar.dates(times) if study.clock.calendar else np.array([], "datetime64[s]")
    return dates if ((dates >= _DATES[0]) & (dates < _DATES[1])).sum() == len(times) else None


def _grid_attributes(study: StudyPlan, name: str) -> dict[str, Any]:
    if study.grid[name].dtype.kind == "U":  # scenarios or strategies
        return {"long_name": name}
    return _parameter_attributes(study.specification, name)


def _parameter_attributes(specification: Specification, name: str) -> dict[str, Any]:
    parameter = specification.parameters[name]
    return _attributes(parameter.description or name, parameter.unit)


def _attributes(long_name: str, units: str | None) -> dict[str, Any]:
    return storable_attributes({"long_name": long_name, "units": units})
