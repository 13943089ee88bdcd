"""What the datasets of this package share."""

from collections.abc import Sequence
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


def mean_half_width(values: np.ndarray, block: float, confidence: float) -> np.ndarray:
    """The half-width for the mean along the last axis, without NaNs. A block of rows counts as one draw."""
    count = (~np.isnan(values)).sum(axis=-1)
    with np.errstate(all="ignore"):
        deviations = values - (np.nansum(values, axis=-1) / count)[..., None]
        variance = np.where(np.isnan(values), 0, deviations**2).sum(axis=-1) / (count - 1)
        return stdtrit(count / block - 1, 0.5 + confidence / 2) * np.sqrt(variance * block / count)


def mean_of(values: np.ndarray) -> np.ndarray:
    """The mean along the last axis, without NaNs. Infinite values count."""
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_known, values, 0).sum(axis=-1) / is_known.sum(axis=-1)


def quantiles_of(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Take quantiles along the last axis, without NaNs. One that lies next to an infinity is infinite."""
    ordered, last = np.sort(values, axis=-1), np.maximum((~np.isnan(values)).sum(axis=-1) - 1, 0)
    position = last[..., None] * np.array(shares)
    below, above = (np.take_along_axis(ordered, f(position).astype(int), -1) for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = below + position % 1 * (above - below)
    found = np.select([(below == above) | np.isinf(below), np.isinf(above)], [below, above], between)
    return np.moveaxis(found, -1, 0)
