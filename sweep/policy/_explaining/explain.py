"""sweep.explain: the ranges of a few inputs in which a condition holds."""

import os
import warnings

import numpy as np
import xarray as xr

from sweep._errors import Place, SweepWarning
from sweep._words import counted, exact, listed, percent
from sweep.policy._cells import grid_of, swept_study
from sweep.policy._explaining.conditions import UNKNOWN, Judged, judge_condition, judge_option
from sweep.policy._explaining.prim import InputRanges, find_limits
from sweep.policy._variables import described
from sweep.store._provenance import caution_attributes, cautions_of
from sweep.store._stored import result_place
from sweep.store._stored_runs import opened
from sweep.study._baseline import Baseline, baseline_positions
from sweep.study._plan import StudyPlan

_MOST_CHOOSING_RUNS = 2**17
_FEWEST_CHECKED_RUNS = 30


def explain(
    result: str | os.PathLike[str] | xr.Dataset,
    condition: str | None = None,
    *,
    best: Baseline | None = None,
    price: float | str | None = None,
    outcome: str | None = None,
    cost: str | None = None,
    at: Baseline | None = None,
) -> xr.Dataset:
    """Find the ranges of a few inputs in which a condition on the outputs holds.

    Args:
        result: A result of `run`, or its path. Its uncertain parameters and its grid's keys are the inputs.
        condition: Such as "R0 > 1", or "peak > 500 and cost < 1e6".
        best: In place of a condition: a scenario's name or a cell, to ask where that option is the best.
        price: For `best`, what averting one unit of the outcome is worth. By default that of [compare].
        outcome: For `best`, the output to reduce. By default that of [compare].
        cost: For `best`, the output that holds the cost. By default that of [compare].
        at: Keep to one scenario, or to these values of grid keys.

    Returns:
        `low` and `high` along `factor`, infinite where there is no limit. `density` is the share of the runs
        inside those ranges in which the condition holds, and `coverage` the share of all such runs that lie
        inside. Both come from rows that did not choose the ranges. The attribute `sentence` says it in words.
    """
    with opened(result) as dataset:
        study, place = swept_study(dataset), result_place(dataset)
        if (condition is None) == (best is None):
            raise place.error('give either a condition such as "R0 > 1", or an option as --best.')
        if best is None and (price, outcome, cost) != (None, None, None):
            raise place.error("a price, an outcome and a cost are for --best. Leave them out.")
        if study.keep != "all":
            raise place.error('this needs single runs, which keep = "summary" does not store. Keep "all".')
        study.design.require_random("`explain`", place)
        if at:
            if not (grid := grid_of(dataset, study.grid)):
                raise place.at("at").error(
                    "this result has no grid or scenarios to choose from. Leave it out."
                )
            dataset = dataset.isel(baseline_positions(at, grid, study.clock, place.at("at")))
        if best is None:
            judged = judge_condition(dataset, study, str(condition), place.at("condition"))
        else:
            roles = {"outcome": outcome, "cost": cost}
            judged = judge_option(dataset, study, best, price, roles, place.at("best"))
        explanation = _explanation(dataset, study, judged, place)
    for caution in cautions_of(explanation):
        warnings.warn(caution, SweepWarning, stacklevel=2)
    return explanation


def _explanation(result: xr.Dataset, study: StudyPlan, judged: Judged, place: Place) -> xr.Dataset:
    columns = _inputs(result, study, judged, place)
    holds, rng = judged.holds, np.random.default_rng(0)
    # Rows that share values, in one cell or in several, stay on the same side of the split.
    units = (study.design.n, study.design.block) if study.design.size > 1 else (holds.size, 1)
    chooses: np.ndarray = np.repeat(rng.permutation(units[0]) % 2 == 0, units[1])
    chooses = chooses if study.design.size > 1 else chooses.reshape(holds.shape)
    choosing, checking = chooses & (holds != UNKNOWN), ~chooses & (holds != UNKNOWN)
    if not choosing.any() or not checking.any():
        raise place.error("too few runs succeeded to choose ranges and check them. Use a larger sample.")
    chosen = np.flatnonzero(choosing)
    if len(chosen) > _MOST_CHOOSING_RUNS:
        chosen = np.sort(rng.choice(chosen, _MOST_CHOOSING_RUNS, replace=False))
    where = np.unravel_index(chosen, holds.shape)
    inputs = np.array([np.broadcast_to(each, holds.shape)[where] for each in columns.values()], float)
    limits = find_limits(inputs, holds[where] == 1, min(int(chooses.sum()), inputs.shape[1]))

    inside, hits = checking.copy(), checking & (holds == 1)
    for index in limits.restricted:
        inside &= limits.admits(index, list(columns.values())[index])
    both, cautions = int((inside & hits).sum()), cautions_of(result)
    density, coverage = (both / total if (total := int(each.sum())) else np.nan for each in (inside, hits))
    overall = hits.sum() / checking.sum()
    if failed := int((holds == UNKNOWN).sum()):
        cautions.append(
            f"{counted(failed, 'failed run')} left out, which can bias the ranges and the shares."
        )
    if limits.restricted and (fewest := int(min(inside.sum(), hits.sum()))) < _FEWEST_CHECKED_RUNS:
        cautions.append(f"the shares rest on as few as {counted(fewest, 'run')}. Use a larger sample.")
    if ranges := _ranges(limits, list(columns), study):
        sentence = (
            f"{judged.words} in {percent(density)} of runs with {ranges}; these are {percent(coverage)} of "
            f"all such runs. Over all runs it is so in {percent(overall)}."
        )
    else:
        sentence = (
            f"{judged.words} in {percent(overall)} of runs, and no range of the inputs sets those apart."
        )
    variables = {
        "low": described("factor", limits.low, "lower limit, or minus infinity"),
        "high": described("factor", limits.high, "upper limit, or infinity"),
        "density": described((), density, "share of the runs inside the limits in which the condition holds"),
        "coverage": described(
            (), coverage, "share of the runs with the condition that lie inside the limits"
        ),
        "overall": described((), overall, "share of all runs in which the condition holds"),
    }
    attrs = {"condition": judged.words, "sentence": sentence, **caution_attributes(cautions)}
    return xr.Dataset(variables, {"factor": list(columns)}, attrs)


def _inputs(result: xr.Dataset, study: StudyPlan, judged: Judged, place: Place) -> dict[str, np.ndarray]:
    """Give each input's values, shaped to broadcast against the runs."""
    columns = {name: result[name].values for name in study.design.parameters}
    for axis, name in enumerate(judged.keys):
        values = result[name].values
        if values.dtype.kind in "iuf":
            columns[name] = values.reshape(-1, *[1] * (len(judged.keys) - axis))
        elif len(values) > 1:
            raise place.error(f"scenarios have no range. Keep to one, as with --at {name}={values[0]}.")
    if not columns:
        raise place.error("nothing varies between these runs. Add [uncertain] or [grid] to the study.")
    return columns


def _ranges(limits: InputRanges, names: list[str], study: StudyPlan) -> str:
    def written(name: str, value: float, other: float) -> str:
        if name in study.dated and study.clock.calendar:
            return str(study.clock.calendar.dates(np.array([value]))[0].astype("datetime64[D]"))
        width = min(abs(other - value), abs(value)) or 1
        return exact(value, 3 + max(int(np.log10(abs(value) / width or 1)), 0))

    phrases = []
    for index in limits.restricted:
        name, low, high = names[index], limits.low[index], limits.high[index]
        if np.isfinite([low, high]).all():
            phrases.append(f"{name} between {written(name, low, high)} and {written(name, high, low)}")
        else:
            side, value = ("above", low) if np.isfinite(low) else ("below", high)
            phrases.append(f"{name} {side} {written(name, value, np.inf)}")
    return listed(phrases, len(phrases))
