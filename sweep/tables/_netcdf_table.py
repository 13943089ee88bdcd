"""Parameter sets from NetCDF: a variable for each parameter, as xarray and ArviZ save them, or one matrix."""

from pathlib import Path

import numpy as np
import xarray as xr

from sweep._errors import Place
from sweep.tables._columns import Columns


def read_netcdf(path: Path, columns: Columns, place: Place) -> dict[str, np.ndarray]:
    try:
        # A parameter in "days" is a number, not a time span.
        with xr.open_datatree(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as tree:
            variables = _variables(_group(tree, columns, place), columns)
            return _columns(variables, columns, place)
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise place.error(f"this NetCDF file cannot be read ({reason}). Save it again.") from None


def _group(tree: xr.DataTree, columns: Columns, place: Place) -> xr.Dataset:
    """The posterior of an ArviZ file, or else the one group that holds parameters."""
    if "posterior" in tree.children:
        return tree["posterior"].to_dataset()
    groups = {node.path: node.to_dataset(inherit=False) for node in tree.subtree}
    useful = [
        path for path, group in groups.items() if any(map(columns.recognises, _variables(group, columns)))
    ]
    if len(useful) > 1:
        raise place.error(
            f"groups {' and '.join(useful)} both hold parameters. Save the one to use by itself."
        )
    return groups[useful[0] if useful else "/"]


def _variables(group: xr.Dataset, columns: Columns) -> dict[str, xr.Variable]:
    """Variables by heading. A matrix whose labels name parameters counts as a variable for each label."""
    variables = {str(name): variable for name, variable in group.variables.items()}
    if any(map(columns.recognises, variables)) or len(group.data_vars) != 1:
        return variables
    (matrix,) = group.data_vars.values()
    for dimension in matrix.dims:
        labels = [str(label) for label in matrix[dimension].values.astype(str)]
        if any(map(columns.recognises, labels)):
            return {label: matrix.variable.isel({dimension: at}) for at, label in enumerate(labels)}
    return variables


def _columns(variables: dict[str, xr.Variable], columns: Columns, place: Place) -> dict[str, np.ndarray]:
    known = {heading: variable for heading, variable in variables.items() if columns.recognises(heading)}
    if not known:
        raise place.error(columns.none_found(list(variables)))
    draws = max(known.values(), key=lambda variable: variable.size).dims
    header = [h for h, variable in variables.items() if h in known or set(variable.dims) == set(draws)]
    return {
        name: _values(variables[header[at]], draws, place.at(header[at]))
        for name, at in columns.locate(header, place).items()
    }


def _values(variable: xr.Variable, draws: tuple, place: Place) -> np.ndarray:
    if set(variable.dims) != set(draws):
        raise place.error(
            f"has dimensions ({', '.join(map(str, variable.dims))}), but another parameter has "
            f"({', '.join(draws)}). List the variables to use in [design] columns."
        )
    if variable.dtype.kind not in "iuf":
        raise place.error("does not hold numbers. Save it as numbers, or leave it out of [design] columns.")
    if not variable.size:
        raise place.error("has no values.")
    values = variable.transpose(*draws).values.astype(float)
    # What was never written reads as NetCDF's default fill value, 9.97e36.
    missing = ~np.isfinite(values) | (values == 9.969209968386869e36)
    if missing.any():
        where = ", ".join(f"{name} {at}" for name, at in zip(draws, np.argwhere(missing)[0], strict=True))
        raise place.error(
            f"the value at {where} (from 0) is missing or infinite. Fill it in, or drop that draw."
        )
    return values.ravel()
