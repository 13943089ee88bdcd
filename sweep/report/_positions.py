"""From values that a user names to the nearest positions along a result's axes."""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from sweep._errors import Place, suggest
from sweep.language._grammar import constant


def positions_at(
    data: xr.Dataset, axes: Collection[str], at: Mapping[str, object] | None, place: Place
) -> dict[str, int]:
    positions = {}
    for name, given in (at or {}).items():
        if name not in axes:
            raise place.at(name).error(f"this result has no such grid key. {suggest(name, axes)}")
        values, value = data[name].values, constant(given, place.at(name))
        if not (values.min() <= value <= values.max() or np.isclose(values, value, rtol=1e-5, atol=0).any()):
            raise place.at(name).error(
                f"{value:g} is outside the result. Choose from {values.min():g} to {values.max():g}."
            )
        positions[name] = int(np.abs(values - value).argmin())
    return positions
