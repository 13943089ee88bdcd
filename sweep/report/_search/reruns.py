"""The compartments of a stored search, from runs that are made again with and without its controls."""

from dataclasses import dataclass, replace

import numpy as np

from sweep._element import array_of
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import parse_outputs
from sweep.policy._replay import idle_inputs, under_chosen_policy
from sweep.policy._searching.recipes import in_scenario
from sweep.policy._variables import mean_of
from sweep.report._course.runs import cell_inputs, sampled_rows, times_of
from sweep.report._selection import Selection

MOST_COMPARTMENTS = 24


@dataclass(frozen=True, eq=False)
class Compartments:
    """Means over the runs, by compartment. An array is summed. `idle` is empty if it is undefined."""

    times: np.ndarray
    controlled: dict[str, np.ndarray]
    idle: dict[str, np.ndarray]


def compartments_of(cell: Selection) -> Compartments:
    study, times = cell.study, times_of(cell)
    assert study.solver
    solver, rows = replace(study.solver, times=tuple(times.tolist())), sampled_rows(cell)
    label, values = cell_inputs(cell, rows)
    system, arrays = in_scenario(study, label).system, study.specification.scope.arrays
    names = list(dict.fromkeys(map(array_of, system.states)))[:MOST_COMPARTMENTS]
    texts = {f"c{i}": f"series(sum({x}))" if x in arrays else f"series({x})" for i, x in enumerate(names)}
    outputs, count = parse_outputs(texts, system, cell.place), max([1, *map(np.size, rows.values())])

    def means(evaluator: Evaluator, controls: dict[str, float]) -> dict[str, np.ndarray]:
        batch = evaluator(values | controls, count)
        return {name: mean_of(batch.values[key].T) for name, key in zip(names, texts, strict=True)}

    steered, its_outputs, chosen = under_chosen_policy(study, label, cell.data, outputs)
    controlled, idle = means(Evaluator(steered, its_outputs, solver, study.label), chosen), idle_inputs(study)
    is_known = not np.isnan(list(idle.values())).any()
    return Compartments(
        times, controlled, means(Evaluator(system, outputs, solver, study.label), idle) if is_known else {}
    )
