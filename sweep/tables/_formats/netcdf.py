"""NetCDF as a long table: a row for each position along the variables' dimensions."""

import itertools
import json
import math
import re
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep._element import array_of, indexed
from sweep._errors import InputError, Place
from sweep._netcdf_file import open_netcdf
from sweep.tables._cells import Cells, Sought, as_text, warn
from sweep.tables._formats.frame import as_cell
from sweep.tables._formats.netcdf_values import GroupValues, Slice

MAX_VALUES = 2**28
_DRAWS = {"sample", "chain", "draw"}


class _NetcdfCells(Cells):
    def error(self, row: int, at: int, fault: str) -> InputError:
        text = as_text(self.columns[at][row])
        value = (
            f'the value at {self.where(row)}, "{text[:40]}",' if text else f"the value at {self.where(row)}"
        )
        return self.place.at(self.name(at)).error(f"{value} {fault}")


def read_netcdf(path: Path, sought: Sought | None, place: Place) -> Cells:
    try:
        with open_netcdf(path) as file:
            stored = dict(_groups(file))
            groups = {name: _structure(group) for name, group in stored.items()}
            chosen = _chosen_group(groups, sought, place)
            return _cells(groups[chosen], GroupValues(stored[chosen]), sought, place)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or error
        raise place.error(f"this NetCDF file cannot be read ({reason}). Save it again.") from None


def _groups(group: Any) -> Iterator[tuple[str, Any]]:
    yield group.path, group
    for child in group.groups.values():
        yield from _groups(child)


def _structure(stored: Any) -> xr.Dataset:
    """Open a group for its names, dimensions and labels. The bounds of a coordinate are no data."""
    store = xr.backends.NetCDF4DataStore(stored)
    group = xr.open_dataset(store, decode_times=False, decode_timedelta=False, mask_and_scale=False)
    bounds = [str(each.attrs["bounds"]) for each in group.variables.values() if "bounds" in each.attrs]
    return group.drop_vars(bounds, errors="ignore")


def _chosen_group(groups: Mapping[str, xr.Dataset], sought: Sought | None, place: Place) -> str:
    """Choose the posterior of an ArviZ file, or else the one group that holds what is sought."""
    useful = [
        path
        for path, group in groups.items()
        if group.data_vars and (sought is None or any(map(sought.recognises, _variables(group, sought))))
    ]
    if "/posterior" in groups and ("/posterior" in useful or "/prior" in useful or not useful):
        return "/posterior"
    if len(useful) > 1:
        raise place.error(f"groups {' and '.join(useful)} both hold such variables. Save one by itself.")
    return useful[0] if useful else "/"


def _variables(group: xr.Dataset, sought: Sought | None) -> dict[str, Slice]:
    """Return the variables by heading. One whose labels are sought counts as a variable for each."""
    variables = {str(name): Slice(str(name), variable) for name, variable in group.variables.items()}
    if sought is None:
        return variables
    for name, array in group.data_vars.items():
        labelled = [d for d in array.dims if d not in _DRAWS and d in group.coords]
        is_small = name in sought.arrays or math.prod(array.sizes[d] for d in labelled) <= 10**4
        if labelled and _DRAWS & set(array.dims) and is_small:
            elements = {indexed(str(name), [labels]): at for labels, at in _elements(array, labelled).items()}
            if name in sought.arrays or any(map(sought.recognises, elements)):
                del variables[str(name)]
                variables |= {each: Slice(str(name), array.variable, at) for each, at in elements.items()}
    if any(map(sought.recognises, variables)) or len(group.data_vars) != 1:
        return variables
    (matrix,) = group.data_vars.values()
    for dimension in matrix.dims:
        if dimension in group.coords and any(map(sought.recognises, rows := _elements(matrix, [dimension]))):
            return {label: Slice(str(matrix.name), matrix.variable, at) for label, at in rows.items()}
    return variables


def _elements(array: xr.DataArray, dimensions: list[Hashable]) -> dict[str, dict[Hashable, int]]:
    axes = [list(enumerate(as_text(as_cell(label)) for label in array[d].values)) for d in dimensions]
    return {
        ", ".join(label for _, label in element): {
            d: at for d, (at, _) in zip(dimensions, element, strict=True)
        }
        for element in itertools.product(*axes)
    }


def _inputs_of_result(group: xr.Dataset) -> set[str] | None:
    """Name what a result of ours drew for the model. Its outputs and the noise of a fit go unremarked."""
    if not str(group.attrs.get("source", "")).startswith("episweep") or "study" not in group.attrs:
        return None
    study = json.loads(group.attrs["study"])["study"]
    noise = re.findall(r"\w+", json.dumps(study.get("observations", {}), ensure_ascii=False))
    return {array_of(key) for key in study.get("uncertain", {})} - set(noise)


def _cells(group: xr.Dataset, values: GroupValues, sought: Sought | None, place: Place) -> Cells:
    variables, inputs = _variables(group, sought), _inputs_of_result(group)
    known = {h: v for h, v in variables.items() if sought and sought.recognises(h)}
    for heading, variable in variables.items():
        name, dimensions = array_of(heading), set(variable.sizes)
        if sought and name in sought.arrays and _DRAWS & dimensions and (bare := dimensions - _DRAWS):
            raise place.at(name).error(
                f"its dimension {bare.pop()} has no labels. Give it a coordinate with the model's labels."
            )
    if inputs is not None and (drawn := {h: v for h, v in known.items() if "sample" in v.sizes}):
        # A summary such as beta_mean may bear the name of another parameter.
        known = drawn | {h: v for h, v in known.items() if h in group.coords}
        variables = {h: v for h, v in variables.items() if "sample" in v.sizes or h in group.coords}
    if sought and not known:
        raise place.error(sought.none_found(list(variables)))
    data = {h: v for h, v in known.items() if h not in group.coords}
    if not data:
        spans = {d for variable in known.values() for d in variable.sizes}
        data = {
            h: v for h, v in variables.items() if h not in group.coords and spans <= set(v.sizes)
        } or known
    sizes = max(
        (variable.sizes for variable in data.values()), key=lambda each: math.prod(each.values()), default={}
    )
    count = math.prod(sizes.values())
    if not data or not count:
        raise place.error("has no values. Save the table again.")
    for heading, variable in known.items():
        fits = (
            set(variable.sizes) <= set(sizes)
            if heading in group.coords
            else set(variable.sizes) == set(sizes)
        )
        if not fits:
            raise place.at(heading).error(
                f"has dimensions ({', '.join(map(str, variable.sizes))}), but another variable has "
                f"({', '.join(map(str, sizes))}). Name the columns to use, or save them by themselves."
            )
    used = {
        heading: variable
        for heading, variable in variables.items()
        if heading in known
        or (heading in group.coords and variable.sizes and set(variable.sizes) <= set(sizes))
        or (set(variable.sizes) == set(sizes) and (inputs is None or array_of(heading) in inputs))
    }
    if count * len(used) > MAX_VALUES:
        raise place.error(f"holds over {MAX_VALUES:,} values. Save the part to use by itself.")
    if "fit_status" in group and group["fit_status"].values.any():
        warn(place, "this fit did not converge (see its fit_status), so its draws may mislead.")

    def describe(line: int) -> str:
        position = np.unravel_index(line - 1, tuple(sizes.values())) if sizes else ()
        return ", ".join(f"{name} {at}" for name, at in zip(sizes, position, strict=True)) + " (from 0)"

    return _NetcdfCells(
        list(used),
        [values.column(variable, sizes) for variable in used.values()],
        range(1, count + 1),
        place,
        describe,
        usual_decimal=".",
        units={heading: each.units for heading, each in used.items() if each.units and not each.holds_dates},
        skipped_days=int(any(each.skips_days for each in used.values())),
    )
