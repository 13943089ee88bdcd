"""sweep.compare: each grid cell against a baseline, on the same samples."""

import json
import os
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from sweep._errors import Place, SweepWarning
from sweep.analysis._bistability import measures_invasion
from sweep.model._outputs import Output
from sweep.policy._bistability import bistability, bistability_warning
from sweep.policy._cells import grid_of, runs_of, slabs, swept_study
from sweep.policy._efficiency import Dominance, rank_options
from sweep.policy._variables import described, flags, mean_half_width
from sweep.store._stored import result_place
from sweep.store._stored_runs import opened
from sweep.study._baseline import baseline_positions, check_comparable
from sweep.study._plan import StudyPlan
from sweep.study._policy import check_scalar_output

Arrays = dict[str, np.ndarray]

# The long name of each variable, and what gives it its unit.
_MEANINGS = {
    "outcome_mean": ("mean {outcome}", "outcome"),
    "averted": ("mean {outcome} averted", "outcome"),
    "averted_conf": ("half-width of the confidence interval of the mean averted", "outcome"),
    "averted_low": ("lower end of the central interval of {outcome} averted, over samples", "outcome"),
    "averted_high": ("upper end of the central interval of {outcome} averted, over samples", "outcome"),
    "averted_fraction": ("share of the baseline's {outcome} averted", ""),
    "cost_mean": ("mean {cost}", "cost"),
    "extra_cost": ("mean {cost} above the baseline's", "cost"),
    "extra_cost_conf": ("half-width of the confidence interval of the mean extra cost", "cost"),
    "extra_cost_low": ("lower end of the central interval of the extra cost, over samples", "cost"),
    "extra_cost_high": ("upper end of the central interval of the extra cost, over samples", "cost"),
    "cost_per_averted": ("extra {cost} for each unit of {outcome} averted", ""),
    "cost_per_averted_conf": ("half-width of its confidence interval", ""),
    "icer": ("incremental cost-effectiveness ratio", ""),
    "pareto": ("1 if no other option is at least as good in both {cost} and {outcome}", ""),
    "unpaired": ("samples left out, because a run failed or was infinite here or at the baseline", ""),
}


def compare(
    result: str | os.PathLike[str] | xr.Dataset,
    outcome: str | None = None,
    cost: str | None = None,
    baseline: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """What each grid cell averts, and at what cost, compared with a baseline cell on the same samples.

    Args:
        result: A result of `run`, or its path. What is not given here comes from its study's [compare].
        outcome: The output to reduce, such as cases.
        cost: The output that holds the cost. With it come ratios, dominance and the Pareto front.
        baseline: A value for each grid key that is a control; by default the lowest of every key.
            Keys that it leaves out are scenarios, and each scenario is compared by itself.
    """
    with opened(result) as dataset:
        comparison = _compare(dataset, swept_study(dataset), outcome, cost, baseline)
    if unpaired := int(comparison["unpaired"].max()):
        message = f"up to {unpaired:,} samples in a cell are left out, because a run failed or was infinite."
        warnings.warn(f"{message} That can bias the comparison; see `unpaired`.", SweepWarning, stacklevel=2)
    if caution := bistability_warning(comparison):
        warnings.warn(caution, SweepWarning, stacklevel=2)
    return comparison


def _compare(
    result: xr.Dataset,
    study: StudyPlan,
    outcome: str | None,
    cost: str | None,
    baseline: Mapping[str, float] | None,
) -> xr.Dataset:
    place, grid, table = result_place(result), grid_of(result, study.grid), study.file.compare
    check_comparable(grid, study.design, study.keep, place)
    stated: Mapping[str, float | str] = {}
    if table:
        outcome, cost = outcome or table.outcome, cost or table.cost
        stated = {name: value for name, value in table.baseline.items() if name in grid}
    roles = _roles(study.outputs, outcome, cost, place)
    positions = baseline_positions(baseline or stated, grid, place.at("baseline"))

    runs = {role: runs_of(result, study.grid, name) for role, name in roles.items()}
    values = _over_grid(runs, [positions.get(name) for name in grid], study)
    variables = {}
    if "cost" in roles:
        values |= _rankings(values, [axis for axis, name in enumerate(grid) if name in positions])
        variables["dominance"] = flags(
            tuple(grid), values.pop("dominance"), Dominance, "standing of the option"
        )
    for name, array in values.items():
        long_name, role = _MEANINGS[name]
        unit = study.outputs[roles[role]].unit if role else ""
        variables[name] = described(tuple(grid), array, long_name.format(**roles), unit)
    coords = {name: result[name].variable.load() for name in study.grid}
    attrs = {
        **roles,
        "baseline": json.dumps({name: float(grid[name][at]) for name, at in positions.items()}),
        "confidence": study.analysis.confidence,
    }
    comparison = xr.Dataset(variables, coords, attrs)
    if measures_invasion(study.outputs.values()):
        comparison.update(bistability(study, {name: comparison[name] for name in study.grid}))
    return comparison


def _roles(
    outputs: Mapping[str, Output], outcome: str | None, cost: str | None, place: Place
) -> dict[str, str]:
    if not outcome:
        choices = ", ".join(name for name, output in outputs.items() if not output.is_series)
        raise place.error(f"name the outcome to reduce (--outcome, or [compare] in the study): {choices}.")
    roles = {"outcome": outcome} | ({"cost": cost} if cost else {})
    for role, name in roles.items():
        check_scalar_output(name, outputs, place.at(role))
    return roles


def _over_grid(runs: Mapping[str, xr.Variable], baseline: list[int | None], study: StudyPlan) -> Arrays:
    """`baseline` has its position along each axis of the grid, or None for an axis of scenarios."""
    values: Arrays = {}
    for box in slabs(runs["outcome"]):
        base = tuple(cut if at is None else slice(at, at + 1) for cut, at in zip(box, baseline, strict=True))
        here, there = ({role: each[cells].values for role, each in runs.items()} for cells in (box, base))
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN slice|Mean of empty slice")
            statistics = _paired(here, there, study.design.block, study.analysis.confidence)
        for name, array in statistics.items():
            values.setdefault(name, np.empty(runs["outcome"].shape[:-1], array.dtype))[box] = array
    return values


def _paired(here: Arrays, base: Arrays, block: int, confidence: float) -> Arrays:
    is_paired = np.logical_and.reduce([np.isfinite(here[role] - base[role]) for role in here])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.nanmean(np.where(is_paired, values, np.nan), axis=-1)

    averted = np.where(is_paired, base["outcome"] - here["outcome"], np.nan)
    values = {"outcome_mean": mean(here["outcome"]), **_spread("averted", averted, block, confidence)}
    values["averted_fraction"] = values["averted"] / mean(base["outcome"])
    if "cost" in here:
        extra = np.where(is_paired, here["cost"] - base["cost"], np.nan)
        values |= {"cost_mean": mean(here["cost"]), **_spread("extra_cost", extra, block, confidence)}
        ratio = np.where(values["averted"] > 0, values["extra_cost"] / values["averted"], np.nan)
        # The delta method for a ratio of means.
        width = mean_half_width(extra - ratio[..., None] * averted, block, confidence) / values["averted"]
        values |= {"cost_per_averted": ratio, "cost_per_averted_conf": width}
    return values | {"unpaired": (~is_paired).sum(axis=-1)}


def _spread(name: str, differences: np.ndarray, block: int, confidence: float) -> Arrays:
    quantile = np.nanquantile if np.isnan(differences).any() else np.quantile
    low, high = quantile(differences, [0.5 - confidence / 2, 0.5 + confidence / 2], axis=-1)
    return {
        name: np.nanmean(differences, axis=-1),
        f"{name}_conf": mean_half_width(differences, block, confidence),
        f"{name}_low": low,
        f"{name}_high": high,
    }


def _rankings(values: Arrays, control_axes: list[int]) -> Arrays:
    """By differences from the baseline, which stay comparable when cells have lost different samples."""
    shape = values["averted"].shape
    dominance, icer = np.empty(shape, np.int8), np.empty(shape)
    for scenario in np.ndindex(*(1 if axis in control_axes else size for axis, size in enumerate(shape))):
        options = tuple(slice(None) if axis in control_axes else at for axis, at in enumerate(scenario))
        ranking = rank_options(values["extra_cost"][options].ravel(), -values["averted"][options].ravel())
        dominance[options].flat[:], icer[options].flat[:] = ranking.dominance, ranking.icer
    pareto = np.isin(dominance, (Dominance.EFFICIENT, Dominance.EXTENDED_DOMINATED)).astype(np.int8)
    return {"icer": icer, "pareto": pareto, "dominance": dominance}
