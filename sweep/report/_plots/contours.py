"""The geometry of a map: the edges of its cells, and smooth heights between their centres."""

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from sweep.report._plots.canvas import is_geometric
from sweep.report._positions import is_labels

_POINTS_ACROSS = 80


def edges(centres: np.ndarray) -> np.ndarray:
    """The outer cells end at their centres, as nothing is known beyond, and a rate may not go below 0."""
    if is_labels(centres):
        return np.arange(len(centres) + 1) - 0.5
    between = (
        np.sqrt(centres[1:] * centres[:-1]) if is_geometric(centres) else (centres[1:] + centres[:-1]) / 2
    )
    return np.concatenate([centres[:1], between, centres[-1:]])


def heights_above(values: xr.DataArray, level: float) -> xr.DataArray:
    """Measure values from a level, in logarithms if they are positive, to agree with `sweep.frontier`."""
    is_positive = level > 0 and not (values <= 0).any()
    heights = np.log(values.values / level) if is_positive else values.values - level
    # Beside an infinite cell, the line keeps near the finite one.
    reach = 4 * np.abs(heights[np.isfinite(heights)]).max(initial=0) or 1
    return values.copy(data=heights.clip(-reach, reach))


def refined(heights: xr.DataArray) -> xr.DataArray:
    """Monotone cubics add no crossing that the cells do not have. They cannot bridge a failed cell."""
    if heights.isnull().any():
        return heights
    values, coords = heights.values, {}
    for axis, name in reversed(list(enumerate(heights.dims))):
        known = heights[name].values
        parts = -(-_POINTS_ACROSS // len(known))
        coords[name] = np.interp(
            np.arange((len(known) - 1) * parts + 1) / parts, np.arange(len(known)), known
        )
        values = PchipInterpolator(known, values, axis=axis)(coords[name])
    return xr.DataArray(values, coords, heights.dims)
