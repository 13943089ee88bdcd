"""A result, or some of its cells, with what plots, sentences and tables need to know about it."""

import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np
import xarray as xr

from sweep._errors import InputError, Place, suggest
from sweep.language._sets import array_of
from sweep.report._positions import positions_at, setting_of
from sweep.store._stored import result_place
from sweep.store._stored_runs import opened
from sweep.study._plan import StudyPlan
from sweep.study._planning import plan_as_stored

Result = str | os.PathLike[str] | xr.Dataset
At = Mapping[str, float | str | date] | None

_TIPPING_POINTS = {"R0": 1.0, "R_type": 1.0, "R0_periodic": 1.0, "growth_rate": 0.0}


@dataclass(frozen=True, eq=False)
class Selection:
    """A grid key that has been fixed stays as a coordinate without a dimension."""

    data: xr.Dataset
    place: Place
    sets: tuple[str, ...] = ()
    """Those of one output, which count as grid keys."""

    def of(self, output: str) -> "Selection":
        known = self.study.stored_outputs.get(output)
        names = dict.fromkeys([*(known.sets if known else ()), *map(str, self.data[f"{output}_mean"].dims)])
        own = (name for name in names if name != "time" and name not in self.study.grid)
        return replace(self, sets=tuple(name for name in own if name in self.data.coords))

    @property
    def kind(self) -> str:
        return self.data.attrs["kind"]

    @property
    def study(self) -> StudyPlan:
        return _study(self.data.attrs["study"])

    @property
    def keys(self) -> list[str]:
        """The grid keys that still vary."""
        return [name for name in (*self.study.grid, *self.sets) if name in self.data.dims]

    @property
    def cells(self) -> int:
        return math.prod(self.data.sizes[name] for name in self.keys)

    @property
    def outputs(self) -> list[str]:
        """With those that were added for `sweep.analyze`."""
        means = {name.removesuffix("_mean"): name for name in map(str, self.data) if name.endswith("_mean")}
        return [
            name
            for name, mean in means.items()
            if self.data[mean].attrs.get("long_name") == f"mean of {name}"
        ]

    @property
    def is_sampled(self) -> bool:
        return bool(self.study.design.names)

    @property
    def is_random(self) -> bool:
        """Whether a share of the runs estimates a probability."""
        return self.study.design.method in ("sobol", "lhs", "table")

    @property
    def is_whole(self) -> bool:
        """Whether no samples have been dropped."""
        rows = self.study.design.resized(int(self.data.attrs["n"])).size
        return self.data.sizes.get("sample", rows) == rows

    @property
    def shares(self) -> np.ndarray:
        """The probabilities of the stored quantiles."""
        return self.data["quantile"].values

    def error(self, message: str) -> InputError:
        return self.place.error(message)

    def axes(self, output: str) -> list[str]:
        """What its summaries vary over."""
        return [*self.of(output).keys, *(["time"] if self.is_series(output) else [])]

    def is_series(self, output: str) -> bool:
        return "time" in self.data[f"{output}_mean"].dims

    def follows_time(self, output: str) -> bool:
        """Whether it is a series, also if one of its times has been fixed."""
        known = self.study.stored_outputs.get(output)
        return self.is_series(output) or bool(known and known.is_series and "time" in self.data.coords)

    def terms(self, output: str) -> set[str]:
        known = self.study.stored_outputs.get(output)
        return {term.kind for term in known.terms.values()} if known else set()

    def varies_by_run(self, output: str) -> bool:
        """By more than rounding, in any cell."""
        if self.kind == "optimize":
            low, high = self.data[output].min("sample"), self.data[output].max("sample")
        else:
            low, high = self.data[f"{output}_min"], self.data[f"{output}_max"]
        return bool(((high.values > low.values) & ~np.isclose(high, low, rtol=1e-13, atol=0)).any())

    def has_runs(self, output: str) -> bool:
        return output in self.data and "sample" in self.data[output].dims

    def formula(self, output: str) -> str:
        return known.text.strip() if (known := self.study.stored_outputs.get(output)) else output

    def unit(self, name: str) -> str:
        """Of an output, a parameter or a coordinate; empty for a pure number."""
        stored = self.data.variables.get(name, self.data.variables.get(f"{name}_mean"))
        parameter = self.study.specification.parameters.get(name)
        unit = (parameter and parameter.unit) if stored is None else stored.attrs.get("units")
        return "" if unit in (None, "1") else str(unit)

    def description(self, name: str) -> str:
        """Of a parameter, or of a group of them."""
        design = self.study.design
        members = [
            each for each, group in zip(design.names, design.groups or (), strict=False) if group == name
        ]
        if members and {*map(array_of, members)} == {name}:
            name = members[0]
        elif members:
            return ", ".join(members)
        return known.description if (known := self.study.specification.parameters.get(name)) else ""

    def levels(self, output: str) -> list[float]:
        return np.atleast_1d(self.data[name]).tolist() if (name := f"{output}_level") in self.data else []

    def tipping_point(self, output: str) -> float | None:
        """The value above which infection spreads, if the output is R0 or one of its kin."""
        known = self.study.outputs.get(output)
        term = known.terms.get(known.expr.value) if known and known.expr.op == "symbol" else None
        return _TIPPING_POINTS.get(term.kind) if term else None

    def landmarks(self, output: str) -> list[float]:
        """The values worth a line on a plot: the tipping point, thresholds and a policy's requirements."""
        policy, tipping = self.study.policy, self.tipping_point(output)
        required = (
            [each.level for each in policy.requirements if array_of(each.output) == output] if policy else []
        )
        return list(dict.fromkeys([*([] if tipping is None else [tipping]), *self.levels(output), *required]))

    def choose(self, output: str | None, among: Collection[str], need: str, remedy: str) -> str:
        """`output`, or by default the first of `among`, which are the outputs that have what is needed."""
        if output is not None and output not in self.outputs:
            raise self.error(f'there is no output "{output}". {suggest(output, self.outputs)}')
        if output is None and not among:
            raise self.error(f"no output has {need}. {remedy}")
        if output is not None and output not in among:
            raise self.error(f'"{output}" lacks {need}. {suggest("", among) if among else remedy}')
        return output or next(iter(among))

    def only(self, outputs: Sequence[str] | str | None) -> list[str]:
        names = [outputs] if isinstance(outputs, str) else list(dict.fromkeys(outputs or self.outputs))
        return [self.choose(name, self.outputs, "", "") for name in names]

    def isel(self, positions: Mapping[str, int | slice | Sequence[int]]) -> "Selection":
        return replace(self, data=self.data.isel(positions))

    def at_level(self, output: str, index: int) -> "Selection":
        return self.isel({name: index}) if (name := f"{output}_level") in self.data.dims else self

    def first(self, keep: Collection[str | None] = ()) -> "Selection":
        """The first value of every grid key but those in `keep`."""
        return self.isel({name: 0 for name in self.keys if name not in keep})

    def cell(self, index: int) -> "Selection":
        """Cells are numbered in C order."""
        position = np.unravel_index(index, [self.data.sizes[name] for name in self.keys] or [1])
        return self.isel(dict(zip(self.keys, map(int, position), strict=False)))

    def by_cell(self, values: xr.DataArray) -> np.ndarray:
        """With a row for each cell."""
        return values.transpose(*self.keys, ...).values.reshape(self.cells, -1)

    def where(self, output: str | None = None, skip: Collection[str | None] = ()) -> str:
        """The fixed grid keys, and the time if that is fixed and matters to `output`."""
        names = [*self.study.grid, *(self.of(output) if output else self).sets]
        names += ["time"] if output and self.follows_time(output) else []
        fixed = [name for name in names if name in self.data.coords and not self.data[name].dims]
        return ", ".join(setting_of(self.data, name) for name in fixed if name not in skip)

    def statistic(self, output: str, which: str | float | None = None) -> xr.DataArray:
        """A summary by name, or a stored quantile, named for a title. By default the median, if stored."""
        if which is None:
            which = "median" if self.is_sampled and 0.5 in self.shares else "mean"
        if which in ("mean", "sd", "min", "max") and f"{output}_{which}" in self.data:
            name = f"{which} of {output}" if self.is_sampled else output
            return self.data[f"{output}_{which}"].rename(name)
        share = 0.5 if which == "median" else which
        if isinstance(share, str) or not np.isclose(self.shares, share).any():
            stored = ", ".join(f"{each:g}" for each in self.shares)
            raise self.error(
                f"{which!r} is not a stored summary. Give mean, sd, min, max or a quantile: {stored}."
            )
        name = f"median of {output}" if share == 0.5 else f"{100 * share:g}% quantile of {output}"
        return (
            self.data[f"{output}_quantile"].isel(quantile=np.abs(self.shares - share).argmin()).rename(name)
        )

    def bands(self, output: str) -> list["Band"]:
        """The stored central intervals nearest to 90% and 50%, the wider first."""
        tails = [q for q in self.shares if 0 < q < 0.5 and np.isclose(self.shares, 1 - q).any()]
        if not (tails and self.is_sampled):
            return []
        chosen = sorted({min(tails, key=lambda q: abs(q - wanted)) for wanted in (0.05, 0.25)})
        return [Band(1 - 2 * q, self.statistic(output, q), self.statistic(output, 1 - q)) for q in chosen]


@dataclass(frozen=True, eq=False)
class Band:
    share: float
    low: xr.DataArray
    high: xr.DataArray


@contextmanager
def selected(
    result: Result, at: At = None, kinds: Collection[str] = ("run", "fit", "optimize", "bifurcate")
) -> Iterator[Selection]:
    """Each value of `at` picks the nearest one of a grid key, or of time."""
    if not isinstance(result, str | os.PathLike | xr.Dataset):
        raise Place("result").error(f"is a {type(result).__name__}. Give a whole result, or the path of one.")
    with opened(result) as dataset:
        whole = Selection(dataset, result_place(dataset))
        if whole.kind not in kinds:
            commands = " or ".join(f"`sweep {kind}`" for kind in kinds)
            raise whole.error(f"this is a result of `sweep {whole.kind}`. Give one of {commands}.")
        if empty := [str(name) for name, length in dataset.sizes.items() if not length]:
            raise whole.error(f"nothing is selected along {', '.join(empty)}. Select at least one value.")
        axes = [] if whole.kind == "bifurcate" else [*whole.keys, *({"time"} & set(dataset.dims))]
        if whole.kind == "run":
            axes += dict.fromkeys(k for name in whole.outputs for k in whole.of(name).keys if k not in axes)
        clock = whole.study.clock if axes else None
        single = {name: 0 for name in axes if dataset.sizes[name] == 1}
        yield whole.isel(single | positions_at(dataset, axes, at, whole.place, clock))


@lru_cache(maxsize=8)
def _study(document: str) -> StudyPlan:
    return plan_as_stored(document)
