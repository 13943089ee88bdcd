"""Shapley effects for the cell that a report shows, where inputs depend on each other."""

import json
import warnings
from dataclasses import dataclass, field, replace
from functools import lru_cache

from sweep._errors import InputError, SweepWarning
from sweep.analysis._method import index_methods
from sweep.analysis._reanalyze import analyze
from sweep.report._ranking import FactorRanking, methods_of, rank
from sweep.report._selection import Selection
from sweep.study._sampling.dependence import dependent_inputs


@dataclass(frozen=True)
class _CellRuns:
    """The runs of one output in one cell. Equal runs are analysed once, for the sentences and the figure."""

    identity: tuple[object, ...]
    output: str
    cell: Selection = field(compare=False)


def linked_inputs(result: Selection) -> list[str]:
    return dependent_inputs(result.study.design, result.data)


def shapley_ranking(result: Selection, other: FactorRanking) -> FactorRanking | None:
    """Rank by the stored Shapley effects, or else compute them in the cell of another method's ranking."""
    output, method, cell = other.output, index_methods()["shapley"], other.cell
    if method in methods_of(result, output):
        return rank(result, output, method)
    if not cell.has_runs(output):
        return None
    attrs, runs = cell.data.attrs, cell.data[output].values.tobytes()
    identity = attrs["fingerprint"], attrs["seed"], attrs.get("analysis"), cell.where(output), hash(runs)
    return _computed(_CellRuns(identity, output, cell))


@lru_cache(maxsize=16)
def _computed(runs: _CellRuns) -> FactorRanking | None:
    cell, data = runs.cell, runs.cell.data
    options = json.loads(data.attrs.get("analysis", "{}")) | {"methods": "shapley", "indices": False}
    inputs = [name for name in cell.study.design.names if name in data]
    try:
        with warnings.catch_warnings(action="ignore", category=SweepWarning):
            analysed = analyze(data[[runs.output, *inputs]].compute(), **options)
    except InputError:  # There are too few rows, or the reader has dropped some.
        return None
    return rank(replace(cell, data=analysed), runs.output, index_methods()["shapley"])
