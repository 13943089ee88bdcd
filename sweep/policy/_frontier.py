"""sweep.frontier: how much of one control it takes to hold an output down with a chosen probability."""

import math
import os
import warnings

import numpy as np
import xarray as xr

from sweep._element import array_of
from sweep._errors import Place, SweepWarning, suggest
from sweep.analysis._bistability import measures_invasion
from sweep.analysis._limits import normal_point
from sweep.language._grammar import constant
from sweep.policy._bistability import bistability, bistability_warning
from sweep.policy._cells import StoredRuns, cell_coordinates, cell_dims, grid_of, swept_study, with_elements
from sweep.policy._crossing import crossings
from sweep.policy._searching.trials import needed_runs
from sweep.policy._variables import described
from sweep.store._provenance import caution_attributes, cautions_of
from sweep.store._stored import result_place
from sweep.store._stored_runs import opened
from sweep.store._variables import confidence_limits, find, variable_name
from sweep.study._plan import StudyPlan
from sweep.study._scenarios import SCENARIO

_MOST_RUNS_TO_REREAD = 2**24
_LIMIT = "estimate and limits"


def frontier(
    result: str | os.PathLike[str] | xr.Dataset,
    output: str | None = None,
    level: float | None = None,
    probability: float = 0.95,
    along: str | None = None,
) -> xr.Dataset:
    """The least value of one grid key at which P(output <= level) reaches `probability`.

    It is found for each scenario and value of the other grid keys, by interpolating the output's
    quantile between cells. It is infinite where no cell reaches the probability.

    Args:
        result: A result of `run`, or its path.
        output: By default the first in [thresholds], or else the first output.
        level: By default the output's lowest threshold, or 1 for R0.
        probability: Above 0 and below 1.
        along: The grid key to solve for. By default the last.
    """
    with opened(result) as whole:
        study, place = swept_study(whole), result_place(whole)
        output = output or _default_output(study)
        dataset = with_elements(whole, study, {"output": output}, place)
        question = {
            "output": output,
            "level": _level(study, output, level, place.at("level")),
            "probability": _probability(probability, place.at("probability")),
            "along": _along(grid_of(dataset, study.grid), along, place.at("along")),
        }
        found = _frontier(dataset, study, **question).assign_attrs(question)  # type: ignore[arg-type]
    cautions = [*cautions_of(whole), *filter(None, [bistability_warning(found)])]
    for caution in cautions:
        warnings.warn(caution, SweepWarning, stacklevel=2)
    return found.assign_attrs(caution_attributes(cautions))


def _frontier(
    result: xr.Dataset, study: StudyPlan, output: str, level: float, probability: float, along: str
) -> xr.Dataset:
    grid = grid_of(result, study.grid)
    quantiles = _quantiles(result, study, output, probability).transpose(_LIMIT, ..., along)
    order, others = np.argsort(grid[along]), tuple(map(str, quantiles.dims[1:-1]))
    estimate, low, high = (
        crossings(grid[along][order], each[..., order], level) for each in quantiles.values
    )
    unknown = np.nan if study.design.method == "none" else 0
    condition, unit = f"P({output} <= {level:g}) >= {probability:g}", result[along].attrs.get("units", "")
    columns = {
        "frontier": (estimate.start, f"least {along} with {condition}"),
        "frontier_low": (low.start + unknown, "its lower confidence limit"),
        "frontier_high": (high.start + unknown, "its upper confidence limit"),
        "frontier_cell": (estimate.cell, f"least {along} on the grid with {condition}"),
        "frontier_end": (estimate.end, f"the higher {along} at which that stops holding"),
    }
    found = xr.Dataset(
        {name: described(others, values, long_name, unit) for name, (values, long_name) in columns.items()},
        {k: v for k, v in cell_coordinates(result, study.grid, others).items() if along not in v.dims},
        {"confidence": study.analysis.confidence},
    )
    if measures_invasion(study.stored_outputs[array_of(output)].elements.values()):
        # A little past the frontier, where interpolation cannot leave R0 just above 1.
        past = {along: 0.9 * found["frontier"] + 0.1 * found["frontier_cell"]}
        found.update(bistability(study, past | {name: found[name] for name in study.grid if name != along}))
    return found


def _quantiles(result: xr.Dataset, study: StudyPlan, output: str, probability: float) -> xr.Variable:
    """The output at this probability and its two confidence limits, along a first dimension."""
    place, design = result_place(result), study.design
    design.require_random("a probability", place)
    is_stored = probability in study.analysis.quantiles and find(result, output, "quantile") is not None
    if is_stored and (study.keep == "summary" or study.runs > _MOST_RUNS_TO_REREAD):
        return _stored_quantiles(result, study, output, probability)
    if study.keep == "summary":
        stored = ", ".join(f"{share:g}" for share in study.analysis.quantiles)
        raise place.at("probability").error(
            f'with keep = "summary" it has to be one of [analysis] quantiles: {stored}.'
        )
    return _order_statistics(StoredRuns(result, study.grid, {"output": output}), study, probability)


def _stored_quantiles(result: xr.Dataset, study: StudyPlan, output: str, probability: float) -> xr.Variable:
    """Stored quantiles leave out failed runs, so a cell with any is judged by the upper limit instead."""
    failed, quantiles = (result[variable_name(output, each)] for each in ("failed", "quantile"))
    dims, limits = (
        cell_dims(result, study.grid, [str(failed.name)]),
        confidence_limits(result, output, "quantile"),
    )
    estimate, low, high = (
        each.sel(quantile=probability).transpose(*dims).values for each in (quantiles, *(limits or ()))
    )
    estimate = np.where(failed.transpose(*dims).values > 0, high, estimate)
    return xr.Variable((_LIMIT, *dims), np.array([estimate, np.where(np.isnan(low), -np.inf, low), high]))


def _order_statistics(runs: StoredRuns, study: StudyPlan, probability: float) -> xr.Variable:
    """Failed runs sort last, so they count as above the level. The limits count a Sobol block as one draw."""
    size, draws = study.design.size, study.design.n
    margin = normal_point(study.analysis.confidence) * math.sqrt(probability * (1 - probability) / draws)
    margin += 0.5 / draws
    ranks = np.array(
        [
            needed_runs(probability, size),
            math.floor((probability - margin) * size),
            math.ceil((probability + margin) * size),
        ]
    )
    found = np.empty((3, *runs.shape))
    for box in runs.slabs():
        found[:, *box] = np.moveaxis(
            np.sort(runs.read(box)["output"], axis=-1).take(ranks - 1, axis=-1, mode="clip"), -1, 0
        )
    found[ranks < 1], found[ranks > size] = -np.inf, np.inf
    return xr.Variable((_LIMIT, *runs.dims), found)


def _default_output(study: StudyPlan) -> str:
    names = [*study.thresholds, *study.stored_outputs]
    return next((name for name in names if not study.stored_outputs[name].is_series), names[0])


def _level(study: StudyPlan, output: str, level: float | None, place: Place) -> float:
    if level is not None:
        return constant(level, place, study.clock)
    if (name := array_of(output)) in study.thresholds:
        return study.thresholds[name][0]
    if study.stored_outputs[name].text == "R0":
        return 1.0
    raise place.error(f'"{output}" has no [thresholds]. Give the level to stay under (--level).')


def _probability(probability: float, place: Place) -> float:
    if not 0 < (share := constant(probability, place)) < 1:
        raise place.error(f"is {share:g}. Give a number between 0 and 1, such as 0.95.")
    return share


def _along(grid: dict[str, np.ndarray], along: str | None, place: Place) -> str:
    keys = [name for name, values in grid.items() if len(values) > 1 and values.dtype.kind in "iuf"]
    if along == SCENARIO and along in grid and along not in keys:
        raise place.error("scenarios have no values between them. Rank them with `sweep compare`.")
    if not keys:
        raise place.error(
            "a frontier lies between grid cells. Add a [grid] with several values of a control, "
            "or rank scenarios with `sweep compare`."
        )
    if along is not None and along not in keys:
        raise place.error(f'"{along}" is not a grid key with several values. {suggest(along, keys)}')
    return along or keys[-1]
