"""How likely the observations are, for a batch of parameter sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sweep.fitting._noise import NOISES
from sweep.model._evaluator import Evaluator
from sweep.store._chunks import Arrays
from sweep.study._observing.observed import Observed, Rows
from sweep.study._observing.periods import Grid
from sweep.study._plan import StudyPlan

_BLOCK = 15_000  # values


@dataclass(frozen=True, eq=False)
class Expectation:
    """A mean and a spread. Each has the shape (runs, elements, rows), or 1 in place of any of those."""

    mean: np.ndarray
    spread: np.ndarray

    def part(self, elements: slice, rows: slice) -> "Expectation":
        def cut(array: np.ndarray) -> np.ndarray:
            array = array[:, elements] if array.shape[1] > 1 else array
            return array[:, :, rows] if array.shape[2] > 1 else array

        return Expectation(cut(self.mean), cut(self.spread))


class Expectations:
    """What the model expects for some rows of each series. Series on the same times share their runs."""

    def __init__(self, study: StudyPlan, wanted: Sequence[tuple[Observed, Rows]]) -> None:
        assert study.solver
        self._wanted, groups = wanted, dict[Grid, list[Observed]]()
        for observed, rows in wanted:
            for grid in rows.grids:
                groups.setdefault(grid, []).append(observed)
        self._evaluators = []
        for times, members in groups.items():
            stops_early = all(each.is_local for each in members) and times[-1] > study.solver.t_start
            solver = replace(
                study.solver, times=times, t_end=times[-1] if stops_early else study.solver.t_end
            )
            outputs = {key: output for each in members for key, output in each.outputs.items()}
            self._evaluators.append(Evaluator(study.system, outputs, solver, study.label))
        self._sources = [[[*groups].index(grid) for grid in rows.grids] for _, rows in wanted]

    def __call__(self, values: Mapping[str, np.ndarray], count: int) -> tuple[list[Expectation], np.ndarray]:
        """Give the log-likelihood and the status of each run."""
        batches, status = [each(values, count) for each in self._evaluators], np.zeros(count, np.int8)
        for batch in batches:
            status = np.where(status, status, batch.status)
        expectations = []
        for (observed, rows), sources in zip(self._wanted, self._sources, strict=True):
            found = [batches[at].values for at in sources]
            spread = _stacked(found, observed.spread, rows) if observed.spread else rows.trials[None]
            expectations.append(Expectation(_stacked(found, observed.expected, rows), spread))
        return expectations, status


def _stacked(
    found: Sequence[Mapping[str, np.ndarray]], outputs: Mapping[str, object], rows: Rows
) -> np.ndarray:
    """One output for each element, at the rows. `found` has the outputs on each of the rows' grids."""

    def at_the_rows(key: str) -> np.ndarray:
        if found[0][key].ndim == 1:
            return found[0][key][:, None]
        whole = found[0][key] if len(found) == 1 else np.hstack([each[key] for each in found])
        return whole if np.array_equal(rows.at, np.arange(whole.shape[1])) else whole.T[rows.at].T

    arrays = [at_the_rows(key) for key in outputs]
    return arrays[0][:, None] if len(arrays) == 1 else np.stack(np.broadcast_arrays(*arrays), axis=1)


class Likelihood:
    """A recipe for batches. A run that fails has no likelihood."""

    def __init__(self, study: StudyPlan) -> None:
        self._fitted = [(each, each.fitted) for each in study.observed]
        self._expectations = Expectations(study, self._fitted)

    def __call__(self, values: Arrays, count: int) -> Arrays:
        expectations, status = self._expectations(values, count)
        return {"log_likelihood": self._total(expectations, status), "status": status}

    def terms(self, values: Arrays, count: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the log densities of each series, and the status of each run."""
        expectations, status = self._expectations(values, count)
        pairs = zip(self._fitted, expectations, strict=True)
        return [log_densities(observed, rows.values, each) for (observed, rows), each in pairs], status

    def _total(self, expectations: Sequence[Expectation], status: np.ndarray) -> np.ndarray:
        """Rows are added one by one, in blocks that fit the cache, so the batch does not change the bits."""
        total = np.zeros(max(len(status), 2))  # NumPy would add a single column in pairs
        for (observed, rows), each in zip(self._fitted, expectations, strict=True):
            length = max(_BLOCK // len(status), 1)
            for element, start in product(range(len(rows.values)), range(0, rows.values.shape[1], length)):
                block = np.s_[element : element + 1, start : start + length]
                terms = log_densities(observed, rows.values[block], each.part(*block))[0]
                terms = terms if len(status) > 1 else terms.repeat(2, axis=1)
                with np.errstate(invalid="ignore"):
                    terms[0] += total
                    total = terms.sum(axis=0)
        total = total[: len(status)]
        return np.where((status == 0) & (total < np.inf), total, -np.inf)


class Curvature(Likelihood):
    """A recipe for batches whose items are stars: a point, a step up along each axis, then a step down.

    It gives the likelihood at each point of a star, and the Fisher information about those double steps.
    """

    def __call__(self, values: Arrays, count: int) -> Arrays:
        size = next(iter(values.values())).shape[1]
        expectations, status = self._expectations({k: v.ravel() for k, v in values.items()}, count * size)
        information = np.zeros((count, size // 2, size // 2))
        for (observed, rows), each in zip(self._fitted, expectations, strict=True):
            shape, is_seen = (count * size, *rows.values.shape), ~np.isnan(rows.values)
            stars = [
                np.broadcast_to(a, shape)[:, is_seen].reshape(count, size, -1) for a in vars(each).values()
            ]
            with np.errstate(all="ignore"):
                weights = NOISES[observed.table.dist].information(*(star[:, :1] for star in stars))
                for star, weight in zip(stars, weights, strict=True):
                    changes = (star[:, 1 : size // 2 + 1] - star[:, size // 2 + 1 :]) * np.sqrt(weight)
                    changes = np.ascontiguousarray(np.where(np.isfinite(changes), changes, 0))
                    information += changes @ changes.swapaxes(1, 2)
        heights = self._total(expectations, status).reshape(count, size)
        return {"log_likelihood": heights, "status": status.reshape(count, size), "information": information}


def log_densities(observed: Observed, seen: np.ndarray, expected: Expectation) -> np.ndarray:
    """Return the log density of each value, with the shape (elements, rows, runs). A gap gives 0."""
    mean, spread = (array.transpose(1, 2, 0) for array in (expected.mean, expected.spread))
    terms = NOISES[observed.table.dist].log_density(seen[..., None], mean, spread)
    terms[np.isnan(seen)] = 0
    return terms
