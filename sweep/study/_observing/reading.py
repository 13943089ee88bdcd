"""Observations from their tables, checked against their distribution."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep.language._data import row_length
from sweep.language._sets import Scope, reference
from sweep.study._observing.tables import ObservationTable
from sweep.study._schema import StudyFile
from sweep.tables._keys import SERIES_KEYS
from sweep.tables._labels import Sets
from sweep.tables._observations import read_observations
from sweep.tables._timed import TimedValues, Usage

TRIALS = "trials"


def name_and_sets(key: str, scope: Scope, place: Place) -> tuple[str, Sets]:
    """Split a key such as "cases[age]" into its name and its sets."""
    node = reference(key, place)
    array = Scope(scope.sets).declaring([node], "output").arrays.get(node.value)
    if not all(scope.opened(slot) for slot in node.args):
        raise place.error("names one element. Give it a plain name, and pick the element in `expected`.")
    return node.value, [(axis.name, axis.labels) for axis in array.axes] if array else []


def inlined_observations(
    file: StudyFile, scope: Scope, folder: Path, label: str, time_unit: str
) -> dict[str, Any]:
    scope, tables = scope.with_sets(file.sets, Place(label, "sets")), {}
    for key, table in file.observations.items():
        place = Place(label, "observations", key)
        sets = name_and_sets(key, scope, place)[1]
        seen = read_checked(table, folder, sets, usage_of(table, time_unit, place), place)
        tables[key] = table.model_dump(exclude=set(SERIES_KEYS), exclude_defaults=True) | seen.content()
        if TRIALS in seen.also:
            tables[key][TRIALS] = seen.listed(seen.also[TRIALS])
    return tables


def usage_of(table: ObservationTable, time_unit: str, place: Place) -> Usage:
    return Usage(time_unit, length=row_length(table.period, place.at(f"{place.key}.period")))


def read_checked(
    table: ObservationTable, folder: Path, sets: Sets, usage: Usage, place: Place
) -> TimedValues:
    """Read the values. The numbers of trials, if they are data, are in `also` under TRIALS."""
    heading = table.trials if isinstance(table.trials, str) else ""
    seen = read_observations(table, folder, place, sets, [heading] if heading else [], usage)
    trials = seen.also.get(heading)
    if isinstance(table.trials, list):
        if table.file is not None:
            raise place.error("has a file, and a list of trials. Give the heading of their column instead.")
        listed = table.model_copy(update={"values": table.trials})
        trials = read_observations(listed, folder, place.at(f"{place.key}.trials"), sets, (), usage).values
    values = seen.values
    if table.is_count:
        other = 'or use dist = "normal" for values that are not counts'
        _refuse(seen, values < 0, f"is a negative count. Correct it or leave its cell empty, {other}.")
        _refuse(seen, values % 1 > 0, f"is not a whole number. Give the count itself, {other}.")
    if table.dist == "lognormal":
        _refuse(seen, values <= 0, 'is impossible for dist = "lognormal". Correct it, or choose another.')
    if trials is not None:
        is_wrong = ~np.isnan(values) & ~(trials % 1 == 0)
        _refuse(seen, is_wrong, "has no whole number of trials. Fill that in.")
        _refuse(seen, values > trials, "is more than its number of trials. Correct one of them.")
    return replace(seen, also={} if trials is None else {TRIALS: trials})


def _refuse(seen: TimedValues, wrong: np.ndarray, fault: str) -> None:
    if wrong.any():
        index = tuple(np.argwhere(wrong)[0])
        raise Place(seen.where(*index)).error(f"{seen.values[index]:.12g} {fault}")
