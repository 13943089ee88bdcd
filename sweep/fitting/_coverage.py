"""How well a stored fit predicts its observations."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.store._variables import Role, outputs_with, variable_name


@dataclass(frozen=True)
class Coverage:
    values: int
    above: int
    below: int
    level: float  # of the widest stored band

    @property
    def inside(self) -> int:
        return self.values - self.above - self.below

    def __str__(self) -> str:
        misses = [f"{n:,} {side} it" for n, side in ((self.above, "above"), (self.below, "below")) if n]
        return ", ".join([f"{self.inside:,} of {self.values:,} lie in the {self.level:.0%} band", *misses])


def series_names(fit: xr.Dataset) -> list[str]:
    return outputs_with(fit, Role.PREDICTION)


def stored(fit: xr.Dataset, output: str, statistic: str = "") -> xr.DataArray:
    """A variable that every fit of this kind has."""
    return fit[variable_name(output, statistic)]


def coverage(fit: xr.Dataset, name: str, held_out: bool) -> Coverage:
    is_chosen = stored(fit, name, "held_out").values == held_out
    seen, band = (stored(fit, name, each).values[..., is_chosen] for each in ("observed", "predicted"))
    shares, count = fit["quantile"].values, int(np.count_nonzero(~np.isnan(seen)))
    return Coverage(
        count, int((seen > band[-1]).sum()), int((seen < band[0]).sum()), float(shares[-1] - shares[0])
    )
