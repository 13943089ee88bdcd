"""Datasets in the form in which they survive a round trip through NetCDF, with any reader."""

import json
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from sweep._netcdf_file import open_netcdf

_PLURAL_TIME_UNIT = re.compile(r"(day|hour|minute|(milli|micro|nano)?second)s")


def save(dataset: xr.Dataset, path: Path, mode: Literal["w", "a"] = "w") -> None:
    dataset = storable(dataset)
    plain = {name: each for name, each in dataset.variables.items() if _is_plain(name, dataset)}
    others = dataset.drop_vars(list(plain))
    encoding = {name: _encoding(others, name) for name in others.variables}
    with NETCDF4_PYTHON_LOCK:
        file = open_netcdf(path, mode)
    # to_netcdf would import dask.distributed to choose a lock, which takes longer than a small study.
    with xr.backends.NetCDF4DataStore(file, mode=mode, lock=NETCDF4_PYTHON_LOCK) as store:
        others.compute().dump_to_store(store, encoding=encoding)
        values = [variable.values for variable in plain.values()]  # reading may need the lock
        with NETCDF4_PYTHON_LOCK:
            # HDF5 goes through every definition whenever values follow one, so all of them come first.
            targets = [_define(file, str(name), dataset) for name in plain]
            for target, array in zip(targets, values, strict=True):
                target[...] = array


def _is_plain(name: Hashable, dataset: xr.Dataset) -> bool:
    """Whether a variable needs none of xarray's encoding, which takes far longer than writing it."""
    variable = dataset.variables[name]
    is_labelled_apart = name in dataset.coords and variable.dims != (name,)
    is_numeric = variable.dtype.kind in "iuf" and variable.size > 0
    return is_numeric and not is_labelled_apart and "_FillValue" not in variable.attrs


def _define(file: Any, name: str, dataset: xr.Dataset) -> Any:
    """Add a variable as xarray would."""
    variable, is_data = dataset.variables[name], name not in dataset.coords
    for dimension, length in variable.sizes.items():
        if dimension not in file.dimensions:
            file.createDimension(dimension, length)
    fill = np.nan if is_data and variable.dtype.kind == "f" else None
    target = file.createVariable(name, variable.dtype, variable.dims, fill_value=fill)
    target.set_auto_maskandscale(False)
    labels = " ".join(
        sorted(
            str(label)
            for label in dataset.coords
            if is_data and label not in dataset.sizes and {*dataset.variables[label].dims} <= {*variable.dims}
        )
    )
    target.setncatts(variable.attrs | ({"coordinates": labels} if labels else {}))
    return target


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy whose attributes are those that will be read back."""
    result = dataset.drop_encoding()
    result.attrs = storable_attributes(dataset.attrs)
    for variable in result.variables.values():
        variable.attrs = storable_attributes(variable.attrs)
    return result


def storable_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    result = {key: _storable_value(value) for key, value in attributes.items()}
    units = result.pop("units", "")
    if not units:
        return result
    # Readers turn "days" into time spans and "days since ..." into dates. These are plain numbers.
    unit, since, _ = units.partition("since")
    if since:
        result["comment"] = f"{result.get('comment', '')} In {units}.".strip()
    unit = unit.strip()
    return result | {"units": unit[:-1] if _PLURAL_TIME_UNIT.fullmatch(unit) else unit}


def _storable_value(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, int):
        return value if abs(value) < 2**63 else str(value)
    if isinstance(value, float | np.number | np.ndarray):
        return value
    if value is None:
        return ""
    if isinstance(value, list | tuple) and value and np.asarray(value).dtype.kind in "iuf":
        return np.asarray(value)
    text = json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else str(value)
    return text.replace("\0", " ").encode(errors="replace").decode()


def _encoding(dataset: xr.Dataset, name: Hashable) -> dict[str, Any]:
    if dataset[name].dtype.kind in "OUT":
        # With variable-length strings, netCDF4 crashes a process that has opened one file twice.
        # It also crashes if a variable has the name of their characters' dimension, so that is no identifier.
        longest = max((len(str(text).encode()) for text in dataset[name].values.flat), default=1)
        return {"dtype": "S1", "char_dim_name": f"string-{max(longest, 1)}"}
    if dataset[name].dtype.kind == "M":
        return {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}
    return {"_FillValue": None} if name in dataset.coords else {}
