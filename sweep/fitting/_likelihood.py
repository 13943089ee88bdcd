"""How likely the observations are, for a batch of parameter sets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep.fitting._noise import NOISES
from sweep.model._evaluator import Evaluator
from sweep.store._chunks import Arrays
from sweep.study._observing.observed import Observed, Rows
from sweep.study._plan import StudyPlan


@dataclass(frozen=True, eq=False)
class Expectation:
    """Each has the shape (runs, elements, rows), or 1 in place of any of those."""

    mean: np.ndarray
    spread: np.ndarray


class Expectations:
    """What the model expects for some rows of each series. Series on the same times share their runs."""

    def __init__(self, study: StudyPlan, wanted: Sequence[tuple[Observed, Rows]]) -> None:
        assert study.solver
        self._wanted, groups = wanted, dict[tuple[float, ...], list[Observed]]()
        for observed, rows in wanted:
            groups.setdefault(rows.grid, []).append(observed)
        self._evaluators = []
        for times, members in groups.items():
            stops_early = all(each.is_local for each in members) and times[-1] > study.solver.t_start
            solver = replace(
                study.solver, times=times, t_end=times[-1] if stops_early else study.solver.t_end
            )
            outputs = {key: output for each in members for key, output in each.outputs.items()}
            self._evaluators.append(Evaluator(study.system, outputs, solver, study.label))

    def __call__(self, values: Mapping[str, np.ndarray], count: int) -> tuple[list[Expectation], np.ndarray]:
        """Also the status of each run."""
        found: Arrays = {}
        status = np.zeros(count, np.int8)
        for evaluator in self._evaluators:
            batch = evaluator(values, count)
            found |= batch.values
            status = np.where(status, status, batch.status)
        return list(self._picked(found)), status

    def _picked(self, found: Arrays) -> Iterator[Expectation]:
        for observed, rows in self._wanted:
            spread = _stacked(found, observed.spread, rows) if observed.spread else rows.trials[None]
            yield Expectation(_stacked(found, observed.expected, rows), spread)


def _stacked(found: Arrays, outputs: Mapping[str, object], rows: Rows) -> np.ndarray:
    is_whole = len(rows.at) == len(rows.grid)
    arrays = [found[key] for key in outputs]
    arrays = [each[:, None] if each.ndim == 1 else each if is_whole else each[:, rows.at] for each in arrays]
    return arrays[0][:, None] if len(arrays) == 1 else np.stack(np.broadcast_arrays(*arrays), axis=1)


class Likelihood:
    """A recipe for batches. A run that fails has no likelihood."""

    def __init__(self, study: StudyPlan) -> None:
        self._fitted = [(each, each.fitted) for each in study.observed]
        self._expectations = Expectations(study, self._fitted)

    def __call__(self, values: Arrays, count: int) -> Arrays:
        terms, status = self.terms(values, count)
        # Not sum(), which adds in another order when a batch has one run.
        total = np.zeros(count)
        with np.errstate(invalid="ignore"):
            for row in (row for each in terms for row in each.reshape(-1, count)):
                total += row
        is_possible = (status == 0) & (total < np.inf)
        return {"log_likelihood": np.where(is_possible, total, -np.inf), "status": status}

    def terms(self, values: Arrays, count: int) -> tuple[list[np.ndarray], np.ndarray]:
        """For each series, with the shape (elements, rows, runs). That of a gap is 0."""
        expectations, status = self._expectations(values, count)
        terms = []
        for (observed, rows), each in zip(self._fitted, expectations, strict=True):
            mean, spread = (np.moveaxis(array, 0, -1) for array in (each.mean, each.spread))
            terms.append(NOISES[observed.table.dist].log_density(rows.values[..., None], mean, spread))
            terms[-1][np.isnan(rows.values)] = 0
        return terms, status
