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

from sweep._element import array_of
from sweep._errors import InputError, Place, suggest
from sweep._words import capitalised
from sweep.model._terms import TERMS, TermKind
from sweep.report._positions import positions_at, setting_of, spread
from sweep.store._stored import require_kind, result_place
from sweep.store._stored_runs import opened
from sweep.store._variables import Role, confidence_limits, find, outputs_with, variable_name, variables_with
from sweep.study._plan import StudyPlan
from sweep.study._planning import plan_as_stored

Result = str | os.PathLike[str] | xr.Dataset
At = Mapping[str, float | str | date] | None


@dataclass(frozen=True, eq=False)
class Selection:
    """A grid key that has been fixed stays as a coordinate without a dimension.

    `sets` are those of one output, which count as further grid keys once `of` has named that output.
    """

    data: xr.Dataset
    place: Place
    sets: tuple[str, ...] = ()

    def of(self, output: str) -> "Selection":
        """The same cells, with each label of the output's sets as a cell of its own."""
        known = self.study.stored_outputs.get(output)
        names = dict.fromkeys([*(known.sets if known else ()), *self._dimensions(output)])
        own = (name for name in names if name != "time" and name not in self.grid)
        return replace(self, sets=tuple(name for name in own if name in self.data.coords))

    def narrowed(self, output: str) -> "Selection":
        """Do as `of`, and drop the variables of other outputs, which makes selecting from it quick."""
        own = [name for name, each in self.data.variables.items() if each.attrs.get("output") == output]
        return replace(self, data=self.data[own]).of(output)

    def has(self, output: str, statistic: str) -> bool:
        variable = self.data.variables.get(variable_name(output, statistic))
        return variable is not None and variable.attrs.get("output") == output

    def variable(self, output: str, statistic: str) -> xr.DataArray:
        """A stored statistic of an output, such as "mean" or "ST"."""
        if (found := find(self.data, output, statistic)) is None:
            raise KeyError(variable_name(output, statistic))
        return found

    def limits(self, output: str, statistic: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The confidence limits of a statistic, which are NaN if it has none."""
        return (
            confidence_limits(self.data, output, statistic)
            or (self.variable(output, statistic) * np.nan,) * 2
        )

    def _dimensions(self, output: str) -> list[str]:
        return [str(name) for name in self.data.variables[variable_name(output, "mean")].dims]

    @property
    def kind(self) -> str:
        return self.data.attrs["kind"]

    @property
    def has_study(self) -> bool:
        """A bifurcation diagram has only a model."""
        return "study" in self.data.attrs

    @property
    def study(self) -> StudyPlan:
        return _study(self.data.attrs["study"])

    @property
    def grid(self) -> list[str]:
        """The keys of the grid, whether they have been fixed or not."""
        return list(self.study.grid) if self.has_study else []

    @property
    def keys(self) -> list[str]:
        """The grid keys that still vary."""
        return [name for name in (*self.grid, *self.sets) if name in self.data.dims]

    @property
    def cells(self) -> int:
        return math.prod(self.data.sizes[name] for name in self.keys)

    @property
    def outputs(self) -> list[str]:
        """The outputs that have summaries, including any that were added for `sweep.analyze`."""
        return outputs_with(self.data, Role.SUMMARY)

    @property
    def is_sampled(self) -> bool:
        return self.study.design.size > 1 or bool(self.study.design.names)

    @property
    def is_random(self) -> bool:
        """Whether a share of the runs estimates a probability."""
        return self.study.design.is_random

    @property
    def is_whole(self) -> bool:
        """Whether no samples have been dropped."""
        design = self.study.design.resized(int(self.data.attrs["n"]))
        rows = design.n if self.study.policy else design.size
        return self.data.sizes.get("sample", rows) == rows

    @property
    def shares(self) -> np.ndarray:
        """The probabilities of the stored quantiles."""
        return self.data["quantile"].values

    def error(self, message: str) -> InputError:
        return self.place.error(message)

    def axes(self, output: str) -> list[str]:
        """The dimensions over which an output's summaries vary."""
        return [*self.of(output).keys, *(["time"] if self.is_series(output) else [])]

    def is_series(self, output: str) -> bool:
        return "time" in self._dimensions(output)

    def follows_time(self, output: str) -> bool:
        """Whether it is a series, also if one of its times has been fixed."""
        known = self.study.stored_outputs.get(output)
        return self.is_series(output) or bool(known and known.is_series and "time" in self.data.coords)

    def terms(self, output: str) -> list[TermKind]:
        known = self.study.stored_outputs.get(output)
        return (
            [TERMS[kind] for kind in dict.fromkeys(t.kind for t in known.terms.values() if not t.of)]
            if known
            else []
        )

    def varies_by_run(self, output: str) -> bool:
        """Whether the runs of any cell differ by more than rounding."""
        if self.has(output, "min"):
            low, high = self.variable(output, "min"), self.variable(output, "max")
        else:
            low, high = self.data[output].min("sample"), self.data[output].max("sample")
        return bool(((high.values > low.values) & ~np.isclose(high, low, rtol=1e-13, atol=0)).any())

    def widest_time(self, output: str) -> int:
        """The position of the time at which a series varies most, in a selection of one cell."""
        return int(np.nan_to_num(self.variable(output, "sd").values).argmax())

    def has_runs(self, output: str) -> bool:
        return output in self.data and "sample" in self.data[output].dims

    def formula(self, output: str) -> str:
        return known.text.strip() if (known := self.study.stored_outputs.get(output)) else output

    def unit(self, name: str) -> str:
        """The unit of an output, a parameter or a coordinate. It is empty for a pure number."""
        stored = self.data.variables.get(name, self.data.variables.get(variable_name(name, "mean")))
        parameter = self.study.specification.parameters.get(name)
        unit = (parameter and parameter.unit) if stored is None else stored.attrs.get("units")
        return "" if unit in (None, "1") else str(unit)

    def description(self, name: str) -> str:
        """What the study or the model says of an output, a parameter or a group of parameters."""
        if name not in self.study.design.factors and (output := self.study.stored_outputs.get(name)):
            return next(iter(output.elements.values())).description
        design = self.study.design
        members = [
            each for each, group in zip(design.names, design.groups or (), strict=False) if group == name
        ]
        if members and {*map(array_of, members)} == {name}:
            name = members[0]
        elif members:
            return ", ".join(members)
        return known.description if (known := self.study.specification.parameters.get(name)) else ""

    def title(self, output: str) -> str:
        """What to call an output in a sentence or on a figure: its description, or else its name."""
        return self.description(output) or output

    def heading(self, output: str) -> str:
        """Give an output's title for the start of a line. A name keeps its small letter."""
        return capitalised(self.description(output)) or output

    def label(self, output: str) -> str:
        return f"{self.title(output)} ({unit})" if (unit := self.unit(output)) else self.title(output)

    def levels(self, output: str) -> list[float]:
        name = variable_name(output, "level")
        return np.atleast_1d(self.data[name]).tolist() if name in self.data.coords else []

    def tipping_point(self, output: str) -> float | None:
        """The value above which infection spreads, if the output is R0 or one of its kin."""
        known = self.study.outputs.get(output)
        term = known.terms.get(known.expr.value) if known and known.expr.op == "symbol" else None
        return TERMS[term.kind].tipping_point if term else None

    def landmarks(self, output: str) -> list[float]:
        """The values worth a line on a plot: the tipping point, thresholds and a policy's requirements."""
        policy, tipping = self.study.policy, self.tipping_point(output)
        required = (
            [r.level for r in policy.requirements if array_of(r.output) == output and not r.formula]
            if policy
            else []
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
        return (
            self.isel({name: index}) if (name := variable_name(output, "level")) in self.data.dims else self
        )

    def first(self, keep: Collection[str | None] = ()) -> "Selection":
        """The first value of every grid key but those in `keep`."""
        return self.isel({name: 0 for name in self.keys if name not in keep})

    def thinned(self, most: int) -> "Selection":
        """A coarser grid of at most `most` cells, which keeps both ends of as many keys as fit."""
        counts = {name: self.data.sizes[name] for name in self.keys}
        while math.prod(counts.values()) > most:
            longest = max(reversed(counts), key=counts.__getitem__)
            counts[longest] = min(counts[longest] - 1, most)
        return self.isel({name: spread(self.data.sizes[name], count) for name, count in counts.items()})

    def cell(self, index: int) -> "Selection":
        """One cell, by its number in C order."""
        position = np.unravel_index(index, [self.data.sizes[name] for name in self.keys] or [1])
        return self.isel(dict(zip(self.keys, map(int, position), strict=False)))

    def by_cell(self, values: xr.DataArray) -> np.ndarray:
        """Reshape a variable to have one row for each cell."""
        return values.transpose(*self.keys, ...).values.reshape(self.cells, -1)

    def where(self, output: str | None = None, skip: Collection[str | None] = ()) -> str:
        """The fixed grid keys, and the time if that is fixed and matters to `output`."""
        names = [*self.grid, *(self.of(output) if output else self).sets]
        names += ["time"] if output and self.follows_time(output) else []
        fixed = [name for name in names if name in self.data.coords and not self.data[name].dims]
        return ", ".join(setting_of(self.data, name) for name in fixed if name not in skip)

    def statistic(self, output: str, which: str | float | None = None) -> xr.DataArray:
        """A summary by name, or a stored quantile, named for a title. By default the median, if stored."""
        if which is None:
            which = "median" if self.is_sampled and 0.5 in self.shares else "mean"
        if which in ("mean", "sd", "min", "max") and self.has(output, which := str(which)):
            name = f"{which} of {self.title(output)}" if self.is_sampled else self.title(output)
            return self.variable(output, which).rename(name)
        share = 0.5 if which == "median" else which
        if isinstance(share, str) or not np.isclose(self.shares, share).any():
            stored = ", ".join(f"{each:g}" for each in self.shares)
            raise self.error(
                f"{which!r} is not a stored summary. Give mean, sd, min, max or a quantile: {stored}."
            )
        name = f"{'median' if share == 0.5 else f'{100 * share:g}% quantile'} of {self.title(output)}"
        return (
            self.variable(output, "quantile").isel(quantile=np.abs(self.shares - share).argmin()).rename(name)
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
    """Open a result of one of these commands. Each value of `at` picks the nearest along its axis."""
    with opened(result) as dataset:
        require_kind(dataset, *kinds)
        whole = Selection(dataset, result_place(dataset))
        if empty := [str(name) for name, length in dataset.sizes.items() if not length]:
            raise whole.error(f"nothing is selected along {', '.join(empty)}. Select at least one value.")
        sets = (name for output in whole.outputs for name in whole.of(output).keys)
        axes = [*dict.fromkeys([*whole.keys, *({"time"} & set(dataset.dims)), *sets])]
        clock = whole.study.clock if axes else None
        single = {name: 0 for name in axes if dataset.sizes[name] == 1 and not _has_controls(dataset, name)}
        yield whole.isel(single | positions_at(dataset, axes, at, whole.place, clock))


def _has_controls(result: xr.Dataset, axis: str) -> bool:
    """A set of one label stays a dimension where it gives controls their names."""
    return any(axis in each.dims for each in variables_with(result, Role.CONTROL))


@lru_cache(maxsize=8)
def _study(document: str) -> StudyPlan:
    return plan_as_stored(document)
