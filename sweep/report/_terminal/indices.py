"""The sensitivity indices of one output as a table, with the strongest factor first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.report._terminal.text import bar, fraction, number, print_line, print_table
from sweep.report._terminal.view import Position, View

_MOST_FACTORS = 25
_MOST_PAIRS = 5


@dataclass(frozen=True)
class _Family:
    method: str
    title: str
    columns: tuple[str, ...]
    ranked_by: str
    format: Callable[[float], str] = fraction


_FAMILIES = (
    _Family("sobol", "Sobol indices", ("S1", "ST"), "ST"),
    _Family("fast", "eFAST indices", ("S1", "ST"), "ST"),
    _Family("morris", "Morris screening", ("mu_star", "mu", "sigma"), "mu_star", number),
    _Family("prcc", "Partial rank correlations", ("prcc", "prcc_low", "prcc_high", "prcc_p"), "prcc"),
    _Family("pawn", "PAWN indices", ("pawn",), "pawn"),
    _Family("delta", "Delta indices", ("delta",), "delta"),
)
_OVERALL = _Family("sobol", "Sobol indices over all times", ("S1_overall", "ST_overall"), "ST_overall")
_VERDICTS = {
    "converged": "converged",
    "not_converged": "not converged",
    "constant": "none, because the output is constant",
    "failed_runs": "none, because some runs failed",
    "infinite_values": "none, because some values are infinite",
    "hardly_varies": "rough, as the series hardly varies then",
}


def print_indices(view: View, output: str) -> None:
    for family in _FAMILIES:
        leading = view.result.variables.get(f"{output}_{family.ranked_by}")
        if leading is None or leading.attrs.get("method") != family.method:
            continue
        position = view.focus
        if family.method == "sobol" and "time" in leading.dims and "time" not in view.fixed:
            family = _OVERALL
        elif "time" in leading.dims:
            widest = int(np.nan_to_num(view.values(f"{output}_sd", position)).argmax())
            position = position | {"time": view.fixed.get("time", widest)}
        print_line()
        where = f" at {view.describe(position)}" if position else ""
        print_line(f"  {family.title}{where}: {_verdict(view, output, family, position)}")
        if not np.isnan(view.values(f"{output}_{family.ranked_by}", position)).all():
            _print_factors(view, output, family, position)
        if family.method == "sobol" and family is not _OVERALL and f"{output}_S2" in view.result:
            _print_pairs(view, output, position)


def _verdict(view: View, output: str, family: _Family, position: Position) -> str:
    prefix = (
        f"{output}_{family.method}_" if f"{output}_{family.method}_verdict" in view.result else f"{output}_"
    )
    prefix += "overall_" if family is _OVERALL else ""
    name = f"{prefix}verdict"
    meanings = view.result[name].flag_meanings.split()
    meaning = meanings[int(view.value(name, position))]
    text = _VERDICTS[meaning]
    if meaning == "not_converged":
        n = view.value(f"{prefix}suggested_n", position)
        text += f", try n = {n}" if n else ", and no allowed n would do"
    elif count := np.count_nonzero(_over_grid(view, name, position) == meanings.index("not_converged")):
        text += f" (not converged in {count:,} of {view.cell_count:,} cells)"
    return text


def _over_grid(view: View, name: str, position: Position) -> np.ndarray:
    """The values in each cell that the user has left free, along the first axis."""
    values = view.values(name, {key: index for key, index in position.items() if key not in view.free})
    return values.reshape(view.cell_count, -1)


def _print_factors(view: View, output: str, family: _Family, position: Position) -> None:
    name = f"{output}_{family.ranked_by}"
    dimension = "factor" if "factor" in view.result[name].dims else "parameter"
    strength = np.nan_to_num(np.abs(view.values(name, position)))
    scale = (strength.max() or 1) if family.method == "morris" else 1
    columns = {dimension: [str(label) for label in view.result[dimension].values]}
    columns |= {
        suffix.removesuffix("_overall"): _column(view, f"{output}_{suffix}", family, position)
        for suffix in family.columns
    }
    columns[""] = [bar(each / scale) for each in strength]
    if view.cell_count > 1:
        columns[f"{family.ranked_by.removesuffix('_overall')} over the grid"] = _ranges(
            view, name, family, position
        )
    if (monotone := f"{output}_prcc_monotone") in view.result and family.method == "prcc":
        columns[" "] = ["" if flag else "not monotone" for flag in view.values(monotone, position)]
    order = np.argsort(-strength, kind="stable")
    rows = [[column[index] for column in columns.values()] for index in order[:_MOST_FACTORS]]
    print_table(list(columns), rows, left=(0, len(family.columns) + 1))
    if len(order) > _MOST_FACTORS:
        print_line(f"  and {len(order) - _MOST_FACTORS} weaker ones")


def _column(view: View, name: str, family: _Family, position: Position) -> list[str]:
    values = view.values(name, position)
    if name.endswith("_prcc_p"):
        return ["-" if np.isnan(p) else "<0.001" if p < 0.001 else fraction(p) for p in values]
    if f"{name}_conf" not in view.result:
        return [family.format(value) for value in values]
    widths = view.values(f"{name}_conf", position)
    return [f"{family.format(v)} ± {family.format(width)}" for v, width in zip(values, widths, strict=True)]


def _ranges(view: View, name: str, family: _Family, position: Position) -> list[str]:
    by_cell = _over_grid(view, name, position)
    ends = zip(np.fmin.reduce(by_cell), np.fmax.reduce(by_cell), strict=True)
    return [f"{family.format(low)} to {family.format(high)}" for low, high in ends]


def _print_pairs(view: View, output: str, position: Position) -> None:
    labels = view.result["factor"].values
    values, widths = (view.values(f"{output}_{suffix}", position) for suffix in ("S2", "S2_conf"))
    pairs = [pair for pair in zip(*np.triu_indices(len(labels), 1), strict=True) if np.isfinite(values[pair])]
    rows = [
        [f"{labels[i]}, {labels[j]}", f"{fraction(values[i, j])} ± {fraction(widths[i, j])}"]
        for i, j in sorted(pairs, key=lambda pair: -values[pair])[:_MOST_PAIRS]
    ]
    if rows:
        print_table(["strongest pairs", "S2"], rows)
