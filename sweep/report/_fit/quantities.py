"""What a report takes from a fit: its single numbers, and its reproduction numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sweep._element import elements_of
from sweep._errors import InputError
from sweep._words import number, percent
from sweep.fitting._coverage import stored
from sweep.fitting._result import LOG_LIKELIHOOD
from sweep.report._table import ReportTable
from sweep.store._variables import Role, find, outputs_with, variables_with
from sweep.study._plan import StudyPlan

_MOST_DRAWS = 400
_TIMES = 160


@dataclass(frozen=True, eq=False)
class FittedNumber:
    """A parameter, an output or one of its elements, with its stored statistics by their suffix."""

    name: str
    unit: str
    statistics: dict[str, np.ndarray]

    @property
    def draws(self) -> np.ndarray:
        return self.statistics[""]

    def get(self, statistic: str) -> float:
        return float(self.statistics.get(statistic, np.nan))

    @cached_property
    def interval(self) -> list[float]:
        """The limits of the central 95% of the draws, with their median between."""
        return np.quantile(self.draws, [0.025, 0.5, 0.975], method="nearest").tolist()


def has_draws(fit: xr.Dataset) -> bool:
    return "sample" in fit.dims


def fitted_numbers(fit: xr.Dataset) -> Iterator[FittedNumber]:
    for name in outputs_with(fit, Role.POSTERIOR):
        best = stored(fit, name, "best")
        if "time" in best.dims or name == LOG_LIKELIHOOD:
            continue
        variables = variables_with(fit, Role.POSTERIOR, Role.INPUT, Role.OUTPUT, output=name)
        arrays = {each.attrs.get("statistic", ""): each.values for each in variables}
        elements, unit = (
            elements_of(name, [fit[dim].values for dim in best.dims]),
            best.attrs.get("units", ""),
        )
        for element, index in zip(elements, np.ndindex(best.shape), strict=True):
            statistics = {suffix: values[..., *index] for suffix, values in arrays.items()}
            yield FittedNumber(str(element), unit * (unit != "1"), statistics)


def estimates_table(fit: xr.Dataset, study: StudyPlan) -> ReportTable:
    every = list(fitted_numbers(fit))

    def column(statistic: str) -> list[float]:
        return [each.get(statistic) for each in every]

    columns: dict[str, Any] = {"name": [each.name for each in every]}
    if not has_draws(fit):
        columns |= {"best": column("best"), "low": column("best_low"), "high": column("best_high")}
        return ReportTable(
            f"The best values, with {percent(study.analysis.confidence)} profile intervals", columns
        )
    columns |= {"mean": column("mean"), "sd": column("sd")}
    columns |= dict(
        zip(("2.5%", "50%", "97.5%"), zip(*(each.interval for each in every), strict=True), strict=True)
    )
    # Earlier releases stored no mode.
    columns |= {"mode": column("mode")} if "mode" in every[0].statistics else {"most likely": column("best")}
    return ReportTable("The posterior", columns | {"effective": np.round(column("ess"))})


def score_text(fit: xr.Dataset, name: str) -> str:
    """Compare the forecast of a series' held-out rows with the naive one, if there are any."""
    score, naive = find(fit, name, "score"), find(fit, name, "naive_score")
    if score is None or naive is None:
        return ""
    own, other = number(float(score)), number(float(naive))
    return f"mean error (CRPS) of {own}, against {other} for repeating the last fitted row"


@dataclass(frozen=True, eq=False)
class FittedReproduction:
    """R0 and Rt over some of the draws, or at the best values. Either is None where the model has none."""

    r0: np.ndarray | None
    times: np.ndarray
    rt: np.ndarray | None  # (draws, times)


def reproduction(fit: xr.Dataset, study: StudyPlan) -> FittedReproduction:
    assert study.solver
    total, statistic = fit.sizes.get("sample", 1), "" if has_draws(fit) else "best"
    picked = np.arange(count := min(total, _MOST_DRAWS)) * total // count
    draws = {name: stored(fit, name, statistic).values.reshape(-1)[picked] for name in study.design.names}
    times = np.linspace(study.solver.t_start, study.solver.t_end, _TIMES)
    solver = replace(study.solver, times=tuple(times.tolist()))

    def of(term: str, text: str) -> np.ndarray | None:
        if not study.system.infected or (term == "Rt" and term in study.system.meanings):
            return None
        if has_draws(fit) and (output := study.outputs.get(term)) and output.text == text == "R0":
            return fit[term].values if np.isfinite(fit[term]).all() else None
        try:
            batch = study.evaluator_of({"number": text}, solver)(draws, count)
        except InputError:
            return None
        return None if batch.status.any() else batch.values["number"]

    return FittedReproduction(of("R0", "R0"), times, of("Rt", "series(Rt)"))
