"""The epidemic curve of a stored study, from a bounded number of its runs, made again."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernels.expr import number, symbol
from sweep._element import array_of
from sweep._errors import Place
from sweep.language._system import System
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, parse_outputs
from sweep.policy._replay import under_chosen_policy
from sweep.policy._searching.recipes import in_scenario
from sweep.report._selection import Selection
from sweep.report._subsample import some_runs
from sweep.study._policy import STRATEGY
from sweep.study._scenarios import SCENARIO

MOST_LINES = 6
_MOST_DRAWS = 128
_TIMES = 366
_MOST_EVENTS = 4
_UNTIL = "(time up to which events are counted)"


@dataclass(frozen=True, eq=False)
class Course:
    name: str
    values: np.ndarray  # (runs that succeeded, times)
    failed: int = 0
    firings: Mapping[str, np.ndarray] | None = None  # of each event, in the run of median size
    has_chance: bool = False


def subject_of(system: System) -> str:
    """Choose what the curve shows: new cases if the model defines them, or else the infectious."""
    scope = system.specification.scope
    names = [*dict.fromkeys(map(array_of, system.infected or system.states))]
    if scope.roles.get("new_cases") == "definition" or not names:
        name = "new_cases"
    else:
        name = next(
            (each for each in names if each.lower().startswith(("i_", "inf")) or each == "I"), names[0]
        )
    return f"sum({name})" if name in scope.arrays else name


def times_of(result: Selection) -> np.ndarray:
    solver = result.study.solver
    assert solver
    times = np.linspace(solver.t_start, solver.t_end, _TIMES)
    if solver.method == "binomial" and solver.step:  # other times would cut its steps, and change the runs
        steps = solver.t_start + solver.step * np.floor((times[:-1] - solver.t_start) / solver.step + 1e-6)
        return np.unique([*steps, solver.t_end])
    return times


def compared_key(result: Selection) -> str | None:
    labelled = [key for key in result.keys if result.data[key].dtype.kind in "OUT"]
    return next(iter([*labelled, *result.keys]), None)


def compared_cells(result: Selection) -> Iterator[tuple[str, Selection]]:
    """Yield a name and a cell for each scenario, or for the ends and the middle of the first grid key."""
    key = compared_key(result)
    cells, others = result.first([key]), [each for each in result.study.grid if each != key]
    length = cells.data.sizes[key] if key else 1
    for position in (
        range(min(length, MOST_LINES))
        if key in (SCENARIO, STRATEGY)
        else sorted({0, length // 2, length - 1})
    ):
        cell = cells.isel({key: position}) if key else cells
        yield cell.data[key].item() if key == SCENARIO else cell.where(skip=others), cell


def courses(result: Selection, subject: str, term: str = "series") -> Iterator[Course]:
    """Simulate a course for each of the compared cells. The term is "series" or "incidence"."""
    study, times = result.study, times_of(result)
    assert study.solver
    solver, rows = replace(study.solver, times=tuple(times.tolist())), sampled_rows(result)
    count = max([1, *map(np.size, rows.values())])
    for title, cell in compared_cells(result):
        label, values = cell_inputs(cell, rows)
        system = in_scenario(study, label).system
        events = [*system.running.events][:_MOST_EVENTS]
        outputs: Mapping[str, Output] = _outputs(system, f"{term}({subject})", events, times, result.place)
        if study.policy:
            system, outputs, chosen = under_chosen_policy(study, label, cell.data, outputs)
            values |= chosen
        evaluator = Evaluator(system, outputs, solver, study.label)
        batch = evaluator(values | {_UNTIL: times[-1]}, count)
        good = np.flatnonzero(batch.status == 0)
        curves, firings = batch.values["curve"][good], {}
        if events and good.size:
            typical = good[np.argsort(curves.sum(axis=1))[len(good) // 2]]
            one = {name: each[typical] if np.size(each) > 1 else each for name, each in values.items()}
            counts = evaluator(one | {_UNTIL: times[1:]}, len(times) - 1).values
            middles = (times[1:] + times[:-1]) / 2
            firings = {
                name: middles[np.diff(counts[f"e{i}"], prepend=0) > 0] for i, name in enumerate(events)
            }
        yield Course(title, curves, count - good.size, firings, study.design.has_chance)


def cell_inputs(cell: Selection, rows: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The cell's scenario, and the rows and the grid's values under the names that they have in it."""
    study = cell.study
    fixed = {name: cell.data[name].item() for name in study.grid}
    label = fixed[SCENARIO] if study.scenarios else ""
    numbers = {name: value for name, value in fixed.items() if not isinstance(value, str)}
    renamed = study.scenarios[label].renamed if label else {}
    return label, {renamed.get(name, name): each for name, each in {**rows, **numbers}.items()}


def _outputs(
    system: System, curve: str, events: list[str], times: np.ndarray, place: Place
) -> dict[str, Output]:
    """Events are counted up to a time that is an input, so that one batch shows when they fire."""
    texts = {"curve": curve} | {f"e{i}": f"count({name})" for i, name in enumerate(events)}
    outputs, window = parse_outputs(texts, system, place), (number(times[0]), symbol(_UNTIL))
    for name, output in outputs.items():
        if name != "curve":
            outputs[name] = replace(
                output, terms={k: replace(t, window=window) for k, t in output.terms.items()}
            )
    return outputs


def sampled_rows(result: Selection) -> dict[str, Any]:
    """Choose the inputs of the runs. Stored rows go first, as only they hold a table or a selection."""
    data, design = result.data, result.study.design
    if design.names and all(name in data and "sample" in data[name].dims for name in design.names):
        runs = some_runs(result, list(design.names), _MOST_DRAWS)
        rows = {name: runs[name].values for name in design.names}
    else:
        is_small = design.method not in ("sobol", "lhs") or design.n <= _MOST_DRAWS
        rows = (
            (design if is_small else design.resized(_MOST_DRAWS)).draws(_MOST_DRAWS) if design.names else {}
        )
    return rows
