"""sweep.compare: each scenario or grid cell against a baseline, on the same samples."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep._errors import Place, SweepWarning
from sweep.analysis._bistability import measures_invasion
from sweep.policy._bistability import bistability, bistability_warning
from sweep.policy._cells import StoredRuns, cell_coordinates, grid_of, swept_study, with_elements
from sweep.policy._comparing.decisions import PRICES, Decisions
from sweep.policy._comparing.efficiency import Dominance, rank_options
from sweep.policy._comparing.gain import gain_drivers
from sweep.policy._comparing.information import information_cautions, value_of_information
from sweep.policy._replay import doubtful_options, searched_study
from sweep.policy._variables import described, flags, mean_half_width, mean_of, quantiles_of
from sweep.store._provenance import caution_attributes, cautions_of
from sweep.store._stored import result_place
from sweep.store._stored_runs import opened
from sweep.study._baseline import Baseline, baseline_entries, baseline_positions, check_comparable
from sweep.study._plan import StudyPlan
from sweep.study._sampling.prices import PRICE, read_prices

Arrays = dict[str, np.ndarray]
Prices = float | str | Sequence[float | str] | np.ndarray | Mapping[str, Any]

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
    "unpaired": ("samples left out, because a run failed here or at the baseline", ""),
    "infinite": ("samples with an infinite value here or at the baseline", ""),
    "probability_better": ("probability that {outcome} is lower than at the baseline", ""),
    "net_benefit": ("mean worth of the {outcome} averted, less any extra cost", "cost"),
    "net_benefit_conf": ("half-width of the confidence interval of the mean net benefit", "cost"),
    "net_benefit_low": ("lower end of the central interval of the net benefit, over samples", "cost"),
    "net_benefit_high": ("upper end of the central interval of the net benefit, over samples", "cost"),
}


def compare(
    result: str | os.PathLike[str] | xr.Dataset,
    outcome: str | None = None,
    cost: str | None = None,
    baseline: Baseline | None = None,
    *,
    price: Prices | None = None,
) -> xr.Dataset:
    """What each scenario or grid cell averts, and at what cost, against a baseline on the same samples.

    Args:
        result: A result of `run` or `optimize`, or its path.
            What is not given here comes from its study's [compare].
        outcome: The output to reduce, such as cases.
        cost: The output that holds the cost. With it come ratios, dominance and the Pareto front.
        baseline: A scenario's name, or a value for each key that is a control; by default the first scenario
            at the lowest of every key. Each value of a key that it leaves out is compared by itself.
        price: What it is worth to avert one unit of the outcome, in units of the cost. With it come
            `net_benefit`, `probability_best`, and the values of information `evpi` and `evppi`.
            A list, or a range such as `{"start": 0, "stop": 500, "num": 51}`, gives them a dimension `price`.
    """
    with opened(result) as dataset:
        is_search = dataset.attrs.get("kind") == "optimize"
        study = searched_study(dataset) if is_search else swept_study(dataset)
        comparison = _compare(dataset, study, outcome, cost, baseline, price)
        if is_search and (doubts := doubtful_options(dataset)):
            comparison.attrs["doubts"] = doubts
    cautions = [*cautions_of(dataset), *comparison_cautions(comparison)]
    for caution in cautions:
        warnings.warn(caution, SweepWarning, stacklevel=2)
    return comparison.assign_attrs(caution_attributes(cautions))


def comparison_cautions(comparison: xr.Dataset) -> Iterator[str]:
    """Yield what limits the comparison itself, without the cautions of the result that it was made from."""
    if unpaired := int(comparison["unpaired"].max()):
        yield (
            f"up to {unpaired:,} samples in a cell are left out, because a run failed. "
            "That can bias the comparison; see `unpaired`."
        )
    if infinite := int(comparison["infinite"].max()):
        yield (
            f"up to {infinite:,} samples in a cell have an infinite value. They count, so a mean can be "
            "infinite or undefined, and its option is then not ranked. Read `probability_better`, or cap the "
            "output with min(..., limit)."
        )
    yield from filter(None, [comparison.attrs.get("doubts")])
    yield from information_cautions(comparison)
    yield from filter(None, [bistability_warning(comparison)])


def _compare(
    result: xr.Dataset,
    study: StudyPlan,
    outcome: str | None,
    cost: str | None,
    baseline: Baseline | None,
    price: Any,
) -> xr.Dataset:
    place, grid, table = result_place(result), grid_of(result, study.grid), study.file.compare
    check_comparable(grid, study.design, study.keep, place)
    if table:
        # The study's price is that of its own outcome, in units of its own cost.
        if price is None and outcome in (None, table.outcome) and cost in (None, table.cost):
            price = table.price
        outcome, cost = outcome or table.outcome, cost or table.cost
        baseline = baseline or {
            k: v for k, v in baseline_entries(table.baseline, study.grid).items() if k in grid
        }
    roles = _roles(study, outcome, cost, place)
    result = with_elements(result, study, roles, place)
    positions = baseline_positions(baseline or {}, grid, study.clock, place.at("baseline"))

    runs = StoredRuns(result, study.grid, roles)
    coordinates = cell_coordinates(result, study.grid, runs.dims)
    prices = np.empty(0) if price is None else read_prices(price, coordinates, place.at("price"))
    option_axes = [axis for axis, name in enumerate(runs.dims) if name in positions]
    values = _over_grid(runs, [positions.get(name) for name in runs.dims], prices.ravel(), study)
    units = {role: result[name].attrs.get("units", "") for role, name in roles.items()}
    variables = {}
    if "cost" in roles:
        values |= _rankings(values, option_axes)
        standing = values.pop("dominance")
        variables["dominance"] = flags(runs.dims, standing, Dominance, "standing of the option")
    for name, array in values.items():
        long_name, role = _MEANINGS[name]
        dims = (PRICES, *runs.dims)[-array.ndim :]
        variables[name] = described(dims, array, long_name.format(**roles), units.get(role, ""))
    attrs: dict[str, Any] = {
        **roles,
        "baseline": json.dumps({name: grid[name].tolist()[at] for name, at in positions.items()}),
        "confidence": study.analysis.confidence,
    }
    comparison = xr.Dataset(variables, coordinates, attrs)
    if prices.size:
        decisions = Decisions(runs, option_axes, prices.ravel())
        comparison = _priced(comparison, decisions, study, units.get("cost", ""), is_range=prices.ndim > 0)
    if study.policy:
        comparison.update(result.filter_by_attrs(output="bistable_fraction").load())
    elif measures_invasion(study.outputs.values()):
        comparison.update(bistability(study, {name: comparison[name] for name in study.grid}))
    return comparison


def _priced(
    comparison: xr.Dataset, decisions: Decisions, study: StudyPlan, unit: str, is_range: bool
) -> xr.Dataset:
    """Add what rests on a price. Several prices make a dimension, and one an attribute."""
    comparison.update(value_of_information(decisions, study, unit))
    comparison.update(gain_drivers(comparison, decisions, study, unit))
    if not is_range:
        single = comparison.isel({PRICES: 0}).drop_vars("gain_price", errors="ignore")
        return single.assign_attrs(price=float(decisions.prices[0]))
    benefit = comparison["net_benefit"]
    options = [name for name in benefit.dims if name not in decisions.dims]
    is_best = benefit == benefit.max(options)
    reached = comparison["probability_best"].where(is_best).max(options)
    comparison["acceptability_frontier"] = described(
        reached.dims, reached.values, "probability that the option which is best on average is the best"
    )
    labels = described(PRICE, decisions.prices, "worth of averting one unit of the outcome", unit)
    return comparison.rename_dims({PRICES: PRICE}).assign_coords({PRICE: labels})


def _roles(study: StudyPlan, outcome: str | None, cost: str | None, place: Place) -> dict[str, str]:
    if not outcome:
        choices = ", ".join(name for name, output in study.stored_outputs.items() if not output.is_series)
        raise place.error(f"name the outcome to reduce (--outcome, or [compare] in the study): {choices}.")
    return {"outcome": outcome} | ({"cost": cost} if cost else {})


def _over_grid(runs: StoredRuns, baseline: list[int | None], prices: np.ndarray, study: StudyPlan) -> Arrays:
    """`baseline` has its position along each axis, or None where each position has a baseline of its own."""
    values: Arrays = {}
    for box in runs.slabs():
        base = tuple(cut if at is None else slice(at, at + 1) for cut, at in zip(box, baseline, strict=True))
        with np.errstate(all="ignore"):
            statistics = _paired(runs.read(box), runs.read(base), prices, study)
        for name, array in statistics.items():
            shape = (*array.shape[: -len(box)], *runs.shape)
            whole = values.setdefault(name, np.empty(shape, array.dtype))
            whole[(slice(None),) * (array.ndim - len(box)) + box] = array
    return values


def _paired(here: Arrays, base: Arrays, prices: np.ndarray, study: StudyPlan) -> Arrays:
    """The statistics of some cells against their baselines. Net benefits have the prices as a first axis."""
    block, confidence = study.design.block, study.analysis.confidence
    both = np.broadcast_arrays(*here.values(), *base.values())
    is_paired = ~np.logical_or.reduce([np.isnan(each) for each in both])
    is_infinite = is_paired & np.logical_or.reduce([np.isinf(each) for each in both])

    def paired(values: np.ndarray) -> np.ndarray:
        return np.where(is_paired, values, np.nan)

    def rise(first: Arrays, second: Arrays, role: str) -> np.ndarray:
        """The difference, which is 0 between equal infinities, as from never to never."""
        return paired(np.where(first[role] == second[role], 0, second[role] - first[role]))

    def spread(name: str, differences: np.ndarray) -> Arrays:
        low, high = quantiles_of(differences, [0.5 - confidence / 2, 0.5 + confidence / 2])
        width = mean_half_width(differences, block, confidence)
        return {name: mean_of(differences), f"{name}_conf": width, f"{name}_low": low, f"{name}_high": high}

    averted, extra = rise(here, base, "outcome"), np.zeros(1)
    values = {"outcome_mean": mean_of(paired(here["outcome"])), **spread("averted", averted)}
    whole = mean_of(paired(base["outcome"]))
    values["averted_fraction"] = values["averted"] / np.where(np.isinf(whole), np.nan, whole)
    if "cost" in here:
        extra = rise(base, here, "cost")
        values |= {"cost_mean": mean_of(paired(here["cost"])), **spread("extra_cost", extra)}
        ratio = np.where(values["averted"] > 0, values["extra_cost"] / values["averted"], np.nan)
        # The delta method for a ratio of means.
        width = mean_half_width(extra - ratio[..., None] * averted, block, confidence) / values["averted"]
        values |= {"cost_per_averted": ratio, "cost_per_averted_conf": width}
    values |= {
        "unpaired": (~is_paired).sum(axis=-1),
        "infinite": is_infinite.sum(axis=-1),
        "probability_better": mean_of(paired(averted > 0)),
    }
    benefits = []
    for price in prices:
        benefit = paired(price * averted if price else np.zeros(1)) - extra
        # An infinite gain at an infinite cost has no value, and nor has a mean that holds it.
        is_undefined = (is_paired & np.isnan(benefit)).any(axis=-1, keepdims=True)
        benefits.append(spread("net_benefit", np.where(is_undefined, np.nan, benefit)))
    return values | {name: np.array([each[name] for each in benefits]) for name in next(iter(benefits), ())}


def _rankings(values: Arrays, option_axes: list[int]) -> Arrays:
    """Rank by differences from the baseline, which stay comparable if cells lost different samples."""
    shape = values["averted"].shape
    dominance, icer = np.empty(shape, np.int8), np.empty(shape)
    for setting in np.ndindex(*(1 if axis in option_axes else size for axis, size in enumerate(shape))):
        options = tuple(slice(None) if axis in option_axes else at for axis, at in enumerate(setting))
        ranking = rank_options(values["extra_cost"][options].ravel(), -values["averted"][options].ravel())
        dominance[options].flat[:], icer[options].flat[:] = ranking.dominance, ranking.icer
    pareto = np.isin(dominance, (Dominance.EFFICIENT, Dominance.EXTENDED_DOMINATED)).astype(np.int8)
    return {"icer": icer, "pareto": pareto, "dominance": dominance}
