"""How well a stored fit predicts its observations."""

from dataclasses import dataclass

import xarray as xr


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
    stems = (
        str(name).removesuffix("_predicted") for name in fit.data_vars if str(name).endswith("_predicted")
    )
    return [stem for stem in stems if f"{stem}_time" in fit.dims]


def coverage(fit: xr.Dataset, name: str, held_out: bool) -> Coverage:
    rows = {f"{name}_time": fit[f"{name}_held_out"].values == held_out}
    seen, band = (fit[f"{name}_{suffix}"].isel(rows) for suffix in ("observed", "predicted"))
    shares = fit["quantile"].values
    above, below = seen.values > band.values[-1], seen.values < band.values[0]
    return Coverage(int(seen.count()), int(above.sum()), int(below.sum()), float(shares[-1] - shares[0]))
