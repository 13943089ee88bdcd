"""What `explain` can be asked about, judged in every run of a result."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from kernels.evaluate import evaluate
from sweep._errors import Place
from sweep._words import exact
from sweep.language._grammar import template
from sweep.language._sets import Scope
from sweep.model._outputs import output_arrays
from sweep.policy._cells import StoredRuns, grid_of, with_elements
from sweep.policy._comparing.recommendation import setting_text
from sweep.study._baseline import Baseline, baseline_entries, baseline_positions, read_price
from sweep.study._plan import StudyPlan

UNKNOWN = -1


@dataclass(frozen=True)
class Judged:
    words: str
    keys: tuple[str, ...]
    holds: np.ndarray
    """1, 0 or UNKNOWN for a failed run, along the grid's `keys` and then the design's rows."""


def judge_condition(result: xr.Dataset, study: StudyPlan, text: str, place: Place) -> Judged:
    scope = Scope(study.specification.scope.sets, output_arrays(study.outputs))
    formula = template(text, place, (), scope, {}, condition=True)({})
    if not (outputs := {name: name for name in sorted(formula.expr.symbols)}):
        raise place.error('this names no output. Write a condition such as "R0 > 1".')
    result = with_elements(result, study, outputs, place)
    runs = _scalar_runs(result, study, outputs, place)
    holds = np.empty((*runs.shape, runs.size), np.int8)
    for box in runs.slabs():
        values = runs.read(box)
        failed = np.logical_or.reduce([np.isnan(each) for each in values.values()])
        holds[box] = np.where(failed, UNKNOWN, evaluate(formula.expr, values))
    return Judged(text.strip(), runs.dims, holds)


def judge_option(
    result: xr.Dataset,
    study: StudyPlan,
    best: Baseline,
    price: float | str | None,
    roles: Mapping[str, str | None],
    place: Place,
) -> Judged:
    """Judge where an option has the highest net benefit among the values of the keys that it names."""
    table, grid = study.file.compare, grid_of(result, study.grid)
    outputs = {role: name for role, given in roles.items() if (name := given or getattr(table, role, None))}
    if "outcome" not in outputs:
        raise place.error("name the outcome to reduce, with --outcome or [compare] in the study.")
    is_own = table and all(name == getattr(table, role) for role, name in outputs.items())
    given = table.price if price is None and table and is_own else price
    if given is None or not np.isscalar(given):
        raise place.error("which option is the best depends on the price. Give one with --price.")
    if not grid or not baseline_entries(best):
        raise place.error("name a scenario or a cell of the grid, such as u1=0.2.")
    worth = read_price(given, place.at("price"))  # type: ignore[arg-type]
    positions = baseline_positions(best, grid, study.clock, place)
    runs = _scalar_runs(with_elements(result, study, outputs, place), study, outputs, place)
    axes = tuple(axis for axis, name in enumerate(runs.dims) if name in positions)
    loss = np.empty((*runs.shape, runs.size))
    for box in runs.slabs():
        values = runs.read(box)
        with np.errstate(invalid="ignore"):
            loss[box] = worth * values["outcome"] + values.get("cost", 0)
    least, own = loss.min(axes), loss[tuple(positions.get(name, slice(None)) for name in runs.dims)]
    name = setting_text({key: grid[key].tolist()[at] for key, at in positions.items()})
    return Judged(
        f"{name} is the best at a price of {exact(worth)}",
        tuple(key for key in runs.dims if key not in positions),
        np.where(np.isnan(least), UNKNOWN, own == least).astype(np.int8),
    )


def _scalar_runs(
    result: xr.Dataset, study: StudyPlan, outputs: Mapping[str, str], place: Place
) -> StoredRuns:
    runs = StoredRuns(result, study.grid, outputs)
    for name in set(runs.dims) - set(study.grid):
        raise place.error(f"this has a value for each {name}. Name one element, or use a sum.")
    return runs
