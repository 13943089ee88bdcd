"""Policies that bring R0 below 1, and yet leave a stable endemic state."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from sweep.analysis._bistability import MEANING, crossed, persistence_of, undecided_warning
from sweep.policy._variables import described
from sweep.study._plan import StudyPlan

_MOST_DRAWS = 1024
_MOST_RUNS = 2**16


def bistability(study: StudyPlan, controls: Mapping[str, xr.DataArray]) -> dict[str, xr.Variable]:
    """Find each policy's share of samples with R0 below 1 and a stable endemic state."""
    if (persistence := persistence_of(study)) is None:
        return {}
    settings = dict(zip(controls, xr.broadcast(*controls.values()), strict=True))
    layout = next(iter(settings.values()))
    flat = {name: each.values.ravel() for name, each in settings.items()}
    values, count = crossed(flat, layout.size, study, min(_MOST_DRAWS * layout.size, _MOST_RUNS))

    is_a_policy = np.ones(count, dtype=bool)
    for column in values.values():
        is_a_policy &= column.dtype.kind != "f" or np.isfinite(column)
    infection = persistence.infection(values, persistence.r0(values, is_a_policy) < 1)
    share = (infection > 0).reshape(*layout.shape, -1).mean(axis=-1)
    variable = described(
        layout.dims, share, "share of samples with R0 below 1 and a stable endemic state", "1"
    )
    variable.attrs["undecided"] = int(np.isnan(infection).sum())
    return {"bistable_fraction": variable}


def bistability_warning(result: xr.Dataset) -> str | None:
    if "bistable_fraction" not in result:
        return None
    fraction = result["bistable_fraction"]
    if not (worst := float(fraction.max())):
        return undecided_warning(undecided) if (undecided := fraction.attrs.get("undecided")) else None
    share = "" if worst == 1 else f" in {'up to ' if fraction.size > 1 else ''}{100 * worst:.3g}% of samples"
    subject = f"{int((fraction > 0).sum())} of these policies" if fraction.size > 1 else "this policy"
    return (
        f"Under {subject} R0 is below 1, but a stable endemic state remains{share} (backward bifurcation). "
        + MEANING
    )
