"""A result as text: what was run, then the summaries and indices of each output."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from sweep._errors import Place, suggest
from sweep.report._terminal.indices import print_indices
from sweep.report._terminal.text import counted, fraction, number, print_line, print_table
from sweep.report._terminal.view import Position, View, spread, view_of
from sweep.store._stored import stored_study
from sweep.store._tally import totals
from sweep.study._plan import StudyPlan
from sweep.study._stored_outputs import StoredOutput

_MOST_CELLS = 16
_MOST_CELLS_OF_A_GRID_ALONE = 50
_MOST_TIMES = 7
_MOST_LEVELS = 4
_QUANTILES = (0.05, 0.5, 0.95)


def print_result(
    result: xr.Dataset, at: Mapping[str, object] | None = None, only: Sequence[str] = ()
) -> None:
    """`at` fixes grid keys, labels or the time, and `only` names the outputs to show."""
    study = stored_study(result)
    for name in only:
        if name not in study.stored_outputs:
            raise Place("--only").error(f'unknown output "{name}". {suggest(name, study.stored_outputs)}')
    outputs = {name: study.stored_outputs[name] for name in only or study.stored_outputs}
    view, is_sampled = view_of(result, at or {}, study.stored_outputs, study.clock), study.design.size > 1
    print_study(study)
    _print_runs(result)
    single = [name for name, output in outputs.items() if not (is_sampled or output.is_series or output.sets)]
    _print_values(view, single)
    partial = [view] if single and view.cell_count > _MOST_CELLS_OF_A_GRID_ALONE else []
    for name, output in outputs.items():
        if name not in single:
            print_line()
            print_line(_heading(name, output), "bold")
            _print_summary(own := view.of(name), name, output.is_series, is_sampled)
            print_indices(own, name)
            if own.cell_count > (1 if is_sampled or output.is_series else _MOST_CELLS):
                partial.append(own)
    if partial:
        _print_hint(max(partial, key=lambda each: each.cell_count))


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
    setting = shlex.quote(f"{name}={label}")
    print_line()
    print_line(f"There are {view.cell_count:,} cells. To see others: sweep show RESULT --at {setting}")


def _heading(name: str, output: StoredOutput) -> str:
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
        _print_share({"cells": (len(rows), view.cell_count)})


def _print_share(counts: Mapping[str, tuple[int, int]]) -> None:
    parts = [f"{shown:,} of {total:,} {noun}" for noun, (shown, total) in counts.items() if shown < total]
    if parts:
        print_line(f"  (showing {', '.join(parts)})", "dim")


def _print_summary(view: View, name: str, is_series: bool, is_sampled: bool) -> None:
    positions = view.cells(_MOST_CELLS)
    shown = {"cells": (len(positions), view.cell_count)}
    if is_series and "time" in view.fixed:
        positions = [cell | {"time": view.fixed["time"]} for cell in positions]
    elif is_series:
        positions = [view.focus | {"time": index} for index in spread(view.result.sizes["time"], _MOST_TIMES)]
        shown = {"cells": (1, view.cell_count), "times": (len(positions), view.result.sizes["time"])}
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
    _print_share(
        shown | {"thresholds": (_MOST_LEVELS, view.result.sizes.get(f"{name}_level", 0) * is_sampled)}
    )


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
