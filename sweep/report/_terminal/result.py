"""A result as text: what was run, then the summaries and indices of each output."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from sweep._errors import Place, suggest
from sweep.model._outputs import Output
from sweep.report._terminal.indices import print_indices
from sweep.report._terminal.text import counted, fraction, number, print_line, print_table
from sweep.report._terminal.view import Position, View, spread, view_of
from sweep.store._stored import stored_study
from sweep.store._tally import totals
from sweep.study._plan import StudyPlan

_MOST_CELLS = 16
_MOST_CELLS_OF_A_GRID_ALONE = 50
_MOST_TIMES = 7
_MOST_LEVELS = 4
_QUANTILES = (0.05, 0.5, 0.95)


def print_result(result: xr.Dataset, at: Mapping[str, float] | None = None, only: Sequence[str] = ()) -> None:
    """`at` fixes grid keys or the time, and `only` names the outputs to show."""
    study, view = stored_study(result), view_of(result, at or {})
    for name in only:
        if name not in study.outputs:
            raise Place("--only").error(f'unknown output "{name}". {suggest(name, study.outputs)}')
    outputs = {name: study.outputs[name] for name in only or study.outputs}
    print_study(study)
    _print_runs(result)
    if study.design.size == 1:
        _print_values(view, [name for name, output in outputs.items() if not output.is_series])
    for name, output in outputs.items():
        if study.design.size > 1 or output.is_series:
            print_line()
            print_line(_heading(name, output), "bold")
            _print_summary(view, name, output.is_series, is_sampled=study.design.size > 1)
            print_indices(view, name)
    is_whole = study.design.size == 1 and not any(output.is_series for output in outputs.values())
    if view.cell_count > (_MOST_CELLS_OF_A_GRID_ALONE if is_whole else 1):
        _print_hint(view)


def print_study(study: StudyPlan) -> None:
    """The lines that `sweep check` and a result share."""
    design = study.design
    if study.description:
        print_line(study.description, "bold")
    print_field("model", study.model.file.name)
    if design.names:
        sample = f"{counted(design.size, 'row')} of {counted(len(design.names), 'parameter')}"
        print_field("design", f"{design.method}, n = {design.n}, seed {study.seed}: {sample}")
    if study.grid:
        print_field("grid", " x ".join(f"{name} ({len(values)})" for name, values in study.grid.items()))


def print_field(label: str, text: str) -> None:
    print_line(f"{label:<8}{text}")


def _print_runs(result: xr.Dataset) -> None:
    statuses = totals(result, "status")
    failures = [f"{count:,} {meaning}" for meaning, count in statuses.items() if meaning != "ok"]
    ending = (
        f"of which {result.attrs['failed_runs']:,} FAILED ({', '.join(failures)})"
        if failures
        else "none failed"
    )
    kept = "; only the summary is stored" if result.attrs["keep"] == "summary" else ""
    print_field("runs", f"{sum(statuses.values()):,}, {ending}{kept}")
    if methods := totals(result, "method"):
        shares = [f"{method} ({counted(count, 'run')})" for method, count in methods.items()]
        print_field("solver", ", ".join(shares if len(methods) > 1 else methods))


def _print_hint(view: View) -> None:
    name = max(view.free, key=view.free.__getitem__)
    (label,) = view.labels({name: view.free[name] - 1})
    print_line()
    print_line(f"There are {view.cell_count:,} cells. To see others: sweep show RESULT --at {name}={label}")


def _heading(name: str, output: Output) -> str:
    formula = name if output.text.strip() == name else f"{name} = {output.text}"
    return f"{formula} [{output.unit}]" if output.unit and output.unit != "1" else formula


def _print_values(view: View, names: list[str]) -> None:
    """With one run in a cell, its mean is its value."""
    if names:
        rows = [
            [*view.labels(cell), *(number(view.value(f"{name}_mean", cell)) for name in names)]
            for cell in view.cells(_MOST_CELLS_OF_A_GRID_ALONE)
        ]
        print_line()
        print_table([*view.grid, *names], rows, left=())


def _print_summary(view: View, name: str, is_series: bool, is_sampled: bool) -> None:
    positions = view.cells(_MOST_CELLS)
    if is_series and "time" in view.fixed:
        positions = [cell | {"time": view.fixed["time"]} for cell in positions]
    elif is_series:
        positions = [view.focus | {"time": index} for index in spread(view.result.sizes["time"], _MOST_TIMES)]
    columns = {
        "mean" if is_sampled else "value": [number(view.value(f"{name}_mean", each)) for each in positions]
    }
    if is_sampled:
        columns |= _quantiles(view, name, positions) | _exceedances(view, name, positions)
        for kind in ("failed", "infinite"):
            counts = [view.value(f"{name}_{kind}", each) for each in positions]
            columns |= {kind: [f"{count:,}" for count in counts]} if any(counts) else {}
    rows = [[*view.labels(each), *cells] for each, *cells in zip(positions, *columns.values(), strict=True)]
    print_table([*positions[0], *columns], rows, left=())


def _quantiles(view: View, name: str, positions: list[Position]) -> dict[str, list[str]]:
    shares = view.result["quantile"].values
    nearest = dict.fromkeys(int(np.abs(shares - wanted).argmin()) for wanted in _QUANTILES if shares.size)
    return {
        "median" if shares[index] == 0.5 else f"{100 * shares[index]:g}%": [
            number(view.value(f"{name}_quantile", each | {"quantile": index})) for each in positions
        ]
        for index in nearest
    }


def _exceedances(view: View, name: str, positions: list[Position]) -> dict[str, list[str]]:
    dimension = f"{name}_level"
    levels = view.result[dimension].values if dimension in view.result.dims else np.empty(0)
    return {
        f"P(> {levels[index]:g})": [
            fraction(view.value(f"{name}_exceedance", each | {dimension: index})) for each in positions
        ]
        for index in spread(len(levels), _MOST_LEVELS)
    }
