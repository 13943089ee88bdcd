"""The indices of one output in one cell, with the strongest factor first."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from sweep.analysis._method import IndexMethod, index_methods
from sweep.analysis._verdict import Verdict
from sweep.report._selection import Selection
from sweep.store._variables import variable_name

OBSTACLES = {
    Verdict.FAILED_RUNS: "some runs failed",
    Verdict.INFINITE_VALUES: "some values are infinite",
    Verdict.CONSTANT: "it is the same in every run",
}


@dataclass(frozen=True, eq=False)
class IndexEstimates:
    """Values with their confidence limits, which are NaN where a method gives none."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class FactorRanking:
    """The order of the factors in `cell`. `cells` holds the whole grid, at the same time as `cell`."""

    cells: Selection
    cell: Selection
    output: str
    method: IndexMethod
    order: np.ndarray

    @property
    def spans_times(self) -> bool:
        return self.cell.is_series(self.output)

    @property
    def names(self) -> list[str]:
        leading = self.cell.variable(self.output, self.stored(self.method.ranked_by))
        return [str(name) for name in leading[leading.dims[0]].values[self.order]]

    @property
    def is_converged(self) -> bool:
        return verdicts(self.cell, self.output, self.method)[0] == Verdict.CONVERGED

    def stored(self, index: str) -> str:
        """The statistic that holds an index here: that over all times, if the ranking spans them."""
        return index + (self.method.overall or "") * self.spans_times

    def values(self, index: str) -> np.ndarray:
        return self.cell.variable(self.output, self.stored(index)).values[self.order]

    def estimates(self, index: str | None = None) -> IndexEstimates:
        index = index or self.method.ranked_by
        low, high = self.cell.limits(self.output, self.stored(index))
        return IndexEstimates(self.values(index), low.values[self.order], high.values[self.order])

    def over_grid(self) -> np.ndarray:
        """Give the leading index at the labels of `cell`, with a row for each cell of the grid."""
        labels = {name: self.cell.data[name].item() for name in self.cells.sets if name in self.cells.keys}
        grid = replace(self.cells, data=self.cells.data.sel(labels))
        return grid.by_cell(grid.variable(self.output, self.stored(self.method.ranked_by)))


def methods_of(result: Selection, output: str, with_levels: bool = True) -> list[IndexMethod]:
    """The methods whose indices are stored, the design's own first. Some need a threshold to be chosen."""
    return [
        method
        for method in index_methods().values()
        if (with_levels or not method.needs_levels)
        and result.has(output, method.ranked_by)
        and result.variable(output, method.ranked_by).attrs.get("method") == method.name
    ]


def judgement(
    result: Selection, output: str, method: IndexMethod, what: str = "verdict", is_overall: bool | None = None
) -> xr.DataArray:
    """The "verdict" or the "suggested_n". A series is judged over all times, if the method can do that."""
    if is_overall or (is_overall is None and method.overall and result.is_series(output)):
        return result.variable(output, variable_name("overall", what))
    added = variable_name(method.name, what)
    return result.variable(output, added if result.has(output, added) else what)


def verdicts(result: Selection, output: str, method: IndexMethod) -> np.ndarray:
    """A verdict for each cell. Of several times the worst counts, but "constant" only if all of them are."""
    codes = result.of(output).by_cell(judgement(result, output, method))
    worst_first = [Verdict.FAILED_RUNS, Verdict.INFINITE_VALUES, Verdict.NOT_CONVERGED, Verdict.CONVERGED]
    # A time at which a series hardly varies does not set its verdict, unless it is the time asked for.
    minor = Verdict.CONSTANT if codes.shape[1] > 1 else Verdict.NOT_CONVERGED
    codes = np.where(codes == Verdict.HARDLY_VARIES, minor, codes)
    return np.select([(codes == each).any(axis=1) for each in worst_first], worst_first, Verdict.CONSTANT)


def rank(result: Selection, output: str, method: IndexMethod) -> FactorRanking | None:
    """Rank the factors in the first cell that has these indices.

    A series is taken over all times if the method can do that, and otherwise at the time when it varies most.
    """
    for index in np.flatnonzero(verdicts(result, output, method) <= Verdict.NOT_CONVERGED).tolist():
        cells = result.of(output)
        if cells.is_series(output) and not method.overall:
            cells = cells.isel({"time": cells.cell(index).widest_time(output)})
        cell, overall = cells.cell(index), (method.overall or "") * cells.is_series(output)
        values = cell.variable(output, method.ranked_by + overall).values
        if not np.isnan(values).all():
            order = np.argsort(-(np.abs(values) if method.is_signed else values), kind="stable")
            return FactorRanking(cells, cell, output, method, order)
    return None


def obstacle(result: Selection, output: str, method: IndexMethod) -> str:
    """Why `rank` found nothing."""
    found = verdicts(result, output, method)
    return next((text for code, text in OBSTACLES.items() if code in found), "the sample cannot give them")
