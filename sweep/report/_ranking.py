"""The indices of one output in one cell, with the strongest factor first."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.analysis._verdict import Verdict
from sweep.report._selection import Selection


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    suffix: str
    """Of the variable by which factors are ranked."""
    index: str


METHODS = {
    method.name: method
    for method in (
        Method("sobol", "Sobol indices", "ST", "total index"),
        Method("fast", "eFAST indices", "ST", "total index"),
        Method("morris", "Morris effects", "mu_star", "mean absolute effect"),
        Method("prcc", "partial rank correlations", "prcc", "partial rank correlation"),
        Method("pawn", "PAWN indices", "pawn", "PAWN index"),
        Method("delta", "delta indices", "delta", "delta index"),
        Method("regional", "regional indices", "regional", "Kolmogorov–Smirnov distance"),
    )
}
OBSTACLES = {
    Verdict.FAILED_RUNS: "some runs failed",
    Verdict.INFINITE_VALUES: "some values are infinite",
    Verdict.CONSTANT: "it is the same in every run",
}


@dataclass(frozen=True, eq=False)
class Estimates:
    """The limits are NaN where a method gives none."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class Ranking:
    cell: Selection
    output: str
    method: Method
    order: np.ndarray

    @property
    def spans_times(self) -> bool:
        return self.cell.is_series(self.output)

    @property
    def names(self) -> list[str]:
        leading = self._variable(self.method.suffix)
        return [str(name) for name in leading[leading.dims[0]].values[self.order]]

    @property
    def is_converged(self) -> bool:
        return verdicts(self.cell, self.output, self.method)[0] == Verdict.CONVERGED

    def values(self, suffix: str) -> np.ndarray:
        return self._variable(suffix).values[self.order]

    def estimates(self, suffix: str | None = None) -> Estimates:
        suffix = suffix or self.method.suffix
        value, name = self.values(suffix), str(self._variable(suffix).name)
        limits = limits_of(self.cell.data, name)
        return Estimates(value, limits.low.values[self.order], limits.high.values[self.order])

    def _variable(self, suffix: str) -> xr.DataArray:
        return self.cell.data[f"{self.output}_{suffix}{'_overall' if self.spans_times else ''}"]


@dataclass(frozen=True, eq=False)
class Limits:
    low: xr.DataArray
    high: xr.DataArray


def limits_of(data: xr.Dataset, name: str) -> Limits:
    """The confidence limits of a variable, however they are stored."""
    if f"{name}_low" in data:
        return Limits(data[f"{name}_low"], data[f"{name}_high"])
    width = data.get(f"{name}_conf", np.nan)
    return Limits(data[name] - width, data[name] + width)


def methods_of(result: Selection, output: str) -> list[Method]:
    """The design's own comes first."""
    variables = result.data.variables
    stored = {m: variables[name] for m in METHODS.values() if (name := f"{output}_{m.suffix}") in variables}
    return [method for method, variable in stored.items() if variable.attrs.get("method") == method.name]


def judgement(
    result: Selection, output: str, method: Method, what: str = "verdict", is_overall: bool | None = None
) -> xr.DataArray:
    """`what` may also be "suggested_n". Sobol indices of a series are judged over all times, by default."""
    if is_overall or (is_overall is None and method.name == "sobol" and result.is_series(output)):
        return result.data[f"{output}_overall_{what}"]
    extra = f"{output}_{method.name}_{what}"
    return result.data[extra if extra in result.data else f"{output}_{what}"]


def verdicts(result: Selection, output: str, method: Method) -> np.ndarray:
    """One for each cell. Of several times the worst counts, but "constant" only if all of them are."""
    codes = result.of(output).by_cell(judgement(result, output, method))
    worst_first = [Verdict.FAILED_RUNS, Verdict.INFINITE_VALUES, Verdict.NOT_CONVERGED, Verdict.CONVERGED]
    codes = np.where(codes == Verdict.HARDLY_VARIES, _minor_verdict(codes), codes)
    return np.select([(codes == each).any(axis=1) for each in worst_first], worst_first, Verdict.CONSTANT)


def _minor_verdict(codes: np.ndarray) -> Verdict:
    """A time at which a series hardly varies does not set its verdict, unless it is the time asked for."""
    return Verdict.CONSTANT if codes.shape[1] > 1 else Verdict.NOT_CONVERGED


def rank(result: Selection, output: str, method: Method) -> Ranking | None:
    """In the first cell that has these indices.

    A series is taken over all times by Sobol, and by the other methods at the time when it varies most.
    """
    for index in np.flatnonzero(verdicts(result, output, method) <= Verdict.NOT_CONVERGED):
        cell = result.of(output).cell(int(index))
        if cell.is_series(output) and method.name != "sobol":
            cell = cell.isel({"time": int(np.nan_to_num(cell.data[f"{output}_sd"].values).argmax())})
        suffix = f"{method.suffix}_overall" if cell.is_series(output) else method.suffix
        values = cell.data[f"{output}_{suffix}"].values
        if not np.isnan(values).all():
            strength = np.abs(values) if method.name == "prcc" else values
            return Ranking(cell, output, method, np.argsort(-strength, kind="stable"))
    return None


def obstacle(result: Selection, output: str, method: Method) -> str:
    """Why `rank` found nothing."""
    found = verdicts(result, output, method)
    return next((text for code, text in OBSTACLES.items() if code in found), "the sample cannot give them")
