"""What the datasets of this package share."""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from sweep.store._netcdf import storable_attributes


def described(dims: Any, values: Any, long_name: str, units: str = "") -> xr.Variable:
    return xr.Variable(dims, values, storable_attributes({"long_name": long_name, "units": units}))


def flags(dims: Any, codes: Any, meanings: type[IntEnum], long_name: str) -> xr.Variable:
    attrs = {
        "long_name": long_name,
        "flag_values": np.array(list(meanings), dtype=np.int8),
        "flag_meanings": " ".join(each.name.lower() for each in meanings),
    }
    return xr.Variable(dims, np.asarray(codes, dtype=np.int8), attrs)


def mean_half_width(values: np.ndarray, block: int, confidence: float) -> np.ndarray:
    """Of the interval for the mean along the last axis, without NaNs. A block of rows counts as one draw."""
    count = (~np.isnan(values)).sum(axis=-1)
    with np.errstate(all="ignore"):
        deviations = values - (np.nansum(values, axis=-1) / count)[..., None]
        variance = np.where(np.isnan(values), 0, deviations**2).sum(axis=-1) / (count - 1)
        return stdtrit(count / block - 1, 0.5 + confidence / 2) * np.sqrt(variance * block / count)
