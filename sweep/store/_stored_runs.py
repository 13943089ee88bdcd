"""The runs of a stored result: whether they can be analysed, and copying them without holding them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import netCDF4
import xarray as xr

from sweep._errors import Place
from sweep._netcdf_file import open_netcdf
from sweep.store._chunks import cut, split
from sweep.store._faults import writing
from sweep.store._netcdf import save
from sweep.store._output import claimed
from sweep.store._stored import open_result, reading, result_place, stored_study
from sweep.study._plan import StudyPlan
from sweep.study._sampling.designs import Design

ResultSource = str | os.PathLike[str] | xr.Dataset

VALUES_AT_ONCE = 2**21


@contextmanager
def opened(source: ResultSource) -> Iterator[xr.Dataset]:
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


def study_with_runs(result: xr.Dataset) -> StudyPlan:
    place = result_place(result)
    if (kind := result.attrs.get("kind")) != "run":
        raise place.error(f"this is a result of `sweep {kind}`. Only results of `sweep run` can be analysed.")
    if result.attrs.get("keep") == "summary":
        raise place.error(
            'this result holds no runs, as its study has [store] keep = "summary". '
            'Change [analysis] in the study, or keep = "all", and run it again.'
        )
    return stored_study(result)


def check_rows(result: xr.Dataset, design: Design) -> None:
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
    for rows in split(range(design.size), VALUES_AT_ONCE // max(len(design.names), 1)):
        for name, expected in design.rows(rows.start, rows.stop).items():
            stored = result[name].variable[rows.start : rows.stop].values
            # Another machine may round the quantile functions differently.
            if not (abs(stored - expected) <= 1e-9 * abs(expected).max()).all():
                raise place.error(
                    f'the values of "{name}" are not those of its {design.method} design: '
                    f"the rows have been sorted, masked or changed. {remedy}"
                )


def write_with_runs(result: xr.Dataset, path: str, overwrite: bool) -> None:
    """Store a result whose runs are still on disk, a slab at a time."""
    runs = {str(name): each.variable for name, each in result.data_vars.items() if "sample" in each.dims}
    large = {name: variable for name, variable in runs.items() if variable.size > VALUES_AT_ONCE}
    with claimed(path, result.attrs["fingerprint"], overwrite) as claim:
        with writing(claim.draft):
            save(result.drop_vars(list(large)), claim.draft)
            with open_netcdf(claim.draft, "a") as file:
                file.set_fill_off()
                for name, variable in large.items():
                    _copy(variable, name, file)
        claim.publish()


def _copy(variable: xr.Variable, name: str, file: netCDF4.Dataset) -> None:
    for dimension, length in variable.sizes.items():
        if dimension not in file.dimensions:
            file.createDimension(str(dimension), length)
    target = file.createVariable(name, variable.dtype, tuple(map(str, variable.dims)), contiguous=True)
    target.setncatts(variable.attrs)
    leading, last = variable.shape[:-1], variable.shape[-1]
    for chunk in cut(leading, range(last), max(VALUES_AT_ONCE // last, 1), VALUES_AT_ONCE):
        target[chunk.index(leading)] = variable[chunk.index(leading)].values
