"""What a report takes from a fit: its single numbers, and its reproduction numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from sweep._errors import InputError
from sweep.study._plan import StudyPlan

_MOST_DRAWS = 400
_TIMES = 160


@dataclass(frozen=True, eq=False)
class Scalar:
    """A parameter, an output or one of its elements."""

    name: str
    draws: np.ndarray
    unit: str
    mean: float
    sd: float
    best: float
    ess: float

    @cached_property
    def interval(self) -> list[float]:
        """The central 95%, with the median between."""
        return np.quantile(self.draws, [0.025, 0.5, 0.975], method="nearest").tolist()


def scalars(fit: xr.Dataset) -> Iterator[Scalar]:
    for name, draws in fit.data_vars.items():
        if "sample" not in draws.dims or "time" in draws.dims or name == "log_likelihood":
            continue
        values, unit = draws.values, draws.attrs.get("units", "")
        statistics = [fit[f"{name}_{suffix}"].values for suffix in ("mean", "sd", "best", "ess")]
        for index in np.ndindex(draws.shape[1:]):
            labels = [
                repr(fit[dim].values.tolist()[at]) for dim, at in zip(draws.dims[1:], index, strict=True)
            ]
            label = f"{name}[{', '.join(labels)}]" if labels else str(name)
            yield Scalar(
                label, values[:, *index], unit * (unit != "1"), *(float(s[index]) for s in statistics)
            )


@dataclass(frozen=True, eq=False)
class Reproduction:
    """Over a bounded number of draws. Either is None where the model has none."""

    r0: np.ndarray | None
    times: np.ndarray
    rt: np.ndarray | None  # (draws, times)


def reproduction(fit: xr.Dataset, study: StudyPlan) -> Reproduction:
    assert study.solver
    count = min(fit.sizes["sample"], _MOST_DRAWS)
    picked = np.arange(count) * fit.sizes["sample"] // count
    draws = {name: fit[name].values[picked] for name in study.design.names}
    times = np.linspace(study.solver.t_start, study.solver.t_end, _TIMES)
    solver = replace(study.solver, times=tuple(times.tolist()))

    def of(term: str, text: str) -> np.ndarray | None:
        if not study.system.infected or (term == "Rt" and term in study.system.meanings):
            return None
        if (stored := study.outputs.get(term)) and stored.text == text == "R0":
            return fit[term].values if np.isfinite(fit[term]).all() else None
        try:
            batch = study.evaluator_of({"number": text}, solver)(draws, count)
        except InputError:
            return None
        return None if batch.status.any() else batch.values["number"]

    return Reproduction(of("R0", "R0"), times, of("Rt", "series(Rt)"))
