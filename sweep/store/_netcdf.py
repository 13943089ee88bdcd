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
    encoding = {name: _encoding(dataset, name) for name in dataset.variables}
    with NETCDF4_PYTHON_LOCK:
        file = open_netcdf(path, mode)
    # to_netcdf would import dask.distributed to choose a lock, which takes longer than a small study.
    with xr.backends.NetCDF4DataStore(file, mode=mode, lock=NETCDF4_PYTHON_LOCK) as store:
        storable(dataset).compute().dump_to_store(store, encoding=encoding)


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
