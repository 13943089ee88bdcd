"""NetCDF as a long table: a row for each position along the variables' dimensions."""

import itertools
import json
import math
import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from sweep._errors import InputError, Place
from sweep.tables._cells import Cells, Column, Sought, as_text, warn
from sweep.tables._formats.frame import as_cell

MAX_VALUES = 2**28
# What was never written reads as NetCDF's default fill value.
_UNWRITTEN = 9.969209968386869e36
_DRAWS = {"sample", "chain", "draw"}


class _Variables(Cells):
    def error(self, row: int, at: int, fault: str) -> InputError:
        text = as_text(self.columns[at][row])
        value = (
            f'the value at {self.where(row)}, "{text[:40]}",' if text else f"the value at {self.where(row)}"
        )
        return self.place.at(self.name(at)).error(f"{value} {fault}")


def read_netcdf(path: Path, sought: Sought | None, place: Place) -> Cells:
    try:
        # A parameter in "days" is a number, not a time span.
        with xr.open_datatree(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as tree:
            return _cells(_group(tree, sought, place), sought, place)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or error
        raise place.error(f"this NetCDF file cannot be read ({reason}). Save it again.") from None


def _group(tree: xr.DataTree, sought: Sought | None, place: Place) -> xr.Dataset:
    """The posterior of an ArviZ file, or else the one group that holds what is sought."""
    groups = {node.path: node.to_dataset() for node in tree.subtree if node.data_vars or node.is_root}
    useful = [
        path
        for path, group in groups.items()
        if group.data_vars and (sought is None or any(map(sought.recognises, _variables(group, sought))))
    ]
    if "/posterior" in groups and ("/posterior" in useful or "/prior" in useful or not useful):
        return groups["/posterior"]
    if len(useful) > 1:
        raise place.error(f"groups {' and '.join(useful)} both hold such variables. Save one by itself.")
    return groups[useful[0] if useful else "/"]


def _variables(group: xr.Dataset, sought: Sought | None) -> dict[str, xr.Variable]:
    """Variables by heading. One whose labels are sought counts as a variable for each."""
    variables = {str(name): variable for name, variable in group.variables.items()}
    if sought is None:
        return variables
    for name, array in group.data_vars.items():
        labelled = [d for d in array.dims if d not in _DRAWS and d in group.coords]
        is_small = name in sought.arrays or math.prod(array.sizes[d] for d in labelled) <= 10**4
        if labelled and _DRAWS & set(array.dims) and is_small:
            elements = _elements(array, labelled)
            if name in sought.arrays or any(sought.recognises(f"{name}[{each}]") for each in elements):
                del variables[str(name)]
                variables |= {f"{name}[{labels}]": array.variable.isel(at) for labels, at in elements.items()}
    if any(map(sought.recognises, variables)) or len(group.data_vars) != 1:
        return variables
    (matrix,) = group.data_vars.values()
    for dimension in matrix.dims:
        if dimension in group.coords and any(map(sought.recognises, rows := _elements(matrix, [dimension]))):
            return {label: matrix.variable.isel(at) for label, at in rows.items()}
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
    """In a result of ours, what was drawn for the model. Its outputs and the noise of a fit go unremarked."""
    if not str(group.attrs.get("source", "")).startswith("episweep") or "study" not in group.attrs:
        return None
    study = json.loads(group.attrs["study"])["study"]
    noise = re.findall(r"\w+", json.dumps(study.get("observations", {}), ensure_ascii=False))
    return {key.partition("[")[0] for key in study.get("uncertain", {})} - set(noise)


def _cells(group: xr.Dataset, sought: Sought | None, place: Place) -> Cells:
    variables, inputs = _variables(group, sought), _inputs_of_result(group)
    known = {h: v for h, v in variables.items() if sought and sought.recognises(h)}
    for heading, variable in variables.items():
        name, dimensions = heading.partition("[")[0], set(variable.dims)
        if sought and name in sought.arrays and _DRAWS & dimensions and (bare := dimensions - _DRAWS):
            raise place.at(name).error(
                f"its dimension {bare.pop()} has no labels. Give it a coordinate with the model's labels."
            )
    if inputs is not None and (drawn := {h: v for h, v in known.items() if "sample" in v.dims}):
        # A summary such as beta_mean may bear the name of another parameter.
        known = drawn | {h: v for h, v in known.items() if h in group.coords}
        variables = {h: v for h, v in variables.items() if "sample" in v.dims or h in group.coords}
    if sought and not known:
        raise place.error(sought.none_found(list(variables)))
    data = {h: v for h, v in known.items() if h not in group.coords}
    if not data:
        spans = {d for variable in known.values() for d in variable.dims}
        data = {h: v for h, v in variables.items() if h not in group.coords and spans <= set(v.dims)} or known
    sizes = dict(max(data.values(), key=lambda variable: variable.size).sizes) if data else {}
    count = math.prod(sizes.values())
    if not data or not count:
        raise place.error("has no values. Save the table again.")
    for heading, variable in known.items():
        fits = (
            set(variable.dims) <= set(sizes) if heading in group.coords else set(variable.dims) == set(sizes)
        )
        if not fits:
            raise place.at(heading).error(
                f"has dimensions ({', '.join(map(str, variable.dims))}), but another variable has "
                f"({', '.join(map(str, sizes))}). Name the columns to use, or save them by themselves."
            )
    used = {
        heading: variable
        for heading, variable in variables.items()
        if heading in known
        or (heading in group.coords and variable.dims and set(variable.dims) <= set(sizes))
        or (set(variable.dims) == set(sizes) and (inputs is None or heading.partition("[")[0] in inputs))
    }
    if count * len(used) > MAX_VALUES:
        raise place.error(f"holds over {MAX_VALUES:,} values. Save the part to use by itself.")
    if "fit_status" in group and group["fit_status"].values.any():
        warn(place, "this fit did not converge (see its fit_status), so its draws may mislead.")

    def describe(line: int) -> str:
        position = np.unravel_index(line - 1, tuple(sizes.values())) if sizes else ()
        return ", ".join(f"{name} {at}" for name, at in zip(sizes, position, strict=True)) + " (from 0)"

    columns = [_column(variable, sizes) for variable in used.values()]
    return _Variables(list(used), columns, range(1, count + 1), place, describe, usual_decimal=".")


def _column(variable: xr.Variable, sizes: dict[Hashable, int]) -> Column:
    if " since " in str(variable.attrs.get("units", "")):
        variable = xr.decode_cf(xr.Dataset({"dates": variable.to_base_variable()}))["dates"].variable
    values = variable.to_base_variable().set_dims(sizes).transpose(*sizes).values.ravel()
    if values.dtype.kind not in "iuf":
        return [as_cell(value) for value in values]
    return np.where(values == _UNWRITTEN, np.nan, values.astype(float))
