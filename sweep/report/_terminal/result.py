"""A result as text: what was run, then the summaries and indices of each output."""

import shlex
from collections.abc import Sequence

import xarray as xr

from sweep._words import counted
from sweep.report._positions import dates_of, value_text
from sweep.report._selection import At, Selection, selected
from sweep.report._tables.outputs import MOST_CELLS, MOST_FACTORS, index_tables, summary_table, values_table
from sweep.report._terminal.text import print_line, show_table
from sweep.store._provenance import cautions_of
from sweep.store._tally import totals
from sweep.study._plan import StudyPlan

_MOST_CELLS_OF_A_GRID_ALONE = 50
_ROWS_FOR_ALL_OUTPUTS = 24


def print_result(
    result: xr.Dataset, at: At = None, only: Sequence[str] = (), with_cautions: bool = True
) -> None:
    """`at` fixes grid keys, labels or the time, and `only` names the outputs to show."""
    with selected(result, at) as whole:
        outputs = whole.only(only)
        print_study(whole.study.resized(int(result.attrs["n"])))
        _print_runs(result)
        for label, key in (("steps", "step_bias"), ("counts", "counted_jumps")):
            if key in result.attrs:
                print_field(label, result.attrs[key])
        single = [name for name in outputs if _is_one_value(whole, name)]
        if single:
            print_line()
            show_table(values_table(whole, single, _MOST_CELLS_OF_A_GRID_ALONE))
        partial = [whole] if single and whole.cells > _MOST_CELLS_OF_A_GRID_ALONE else []
        # Several outputs share the rows, so that a run fits a screen or two.
        rows = _ROWS_FOR_ALL_OUTPUTS // max(len(outputs) - len(single), 1)
        for name in (each for each in outputs if each not in single):
            own = whole.narrowed(name)
            most = min(max(rows, 2 ** min(len(own.keys), 3), 6), MOST_CELLS)
            _print_output(own, name, most, max(rows + 1, 6) if len(outputs) > 1 else MOST_FACTORS)
            partial += [own] if own.cells > (1 if own.is_sampled or own.is_series(name) else most) else []
        if partial:
            _print_hint(max(partial, key=lambda each: each.cells))
    print_cautions(cautions_of(result) if with_cautions else ())


def print_study(study: StudyPlan) -> None:
    """Print the lines that `sweep check` and a result share."""
    design = study.design
    if study.description:
        print_line(study.description, "bold")
    print_field("model", study.model.file.name)
    if design.names:
        sample = f"{counted(design.size, 'row')} of {counted(len(design.parameters), 'parameter')}"
        if design.has_chance:
            sample = f"{sample} and chance" if design.parameters else counted(design.size, "random run")
        print_field("design", f"{design.method}, n = {design.n}, seed {study.seed}: {sample}")
    if study.grid:
        print_field("grid", " x ".join(f"{name} ({len(values)})" for name, values in study.grid.items()))


def print_field(label: str, text: str) -> None:
    print_line(f"{label:<8}{text}")


def print_cautions(cautions: Sequence[str]) -> None:
    for index, caution in enumerate(cautions):
        if not index:
            print_line()
        print_line(f"caution: {caution}")


def _is_one_value(result: Selection, output: str) -> bool:
    return not (result.is_sampled or result.follows_time(output) or result.of(output).sets)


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


def _print_output(result: Selection, name: str, most_cells: int, most_factors: int) -> None:
    formula, unit = result.formula(name), result.unit(name)
    if description := result.description(name):
        heading = f"{name}: {description}"
    else:
        heading = name if formula == name else f"{name} = {formula}"
    print_line()
    print_line(f"{heading} [{unit}]" if unit else heading, "bold")
    show_table(summary_table(result, name, most_cells), with_caption=False)
    for table in index_tables(result, name, most_factors):
        show_table(table)


def _print_hint(result: Selection) -> None:
    name = max(result.keys, key=result.data.sizes.__getitem__)
    last = result.data[name].values[-1]
    is_number = dates_of(result.data, name) is None and not isinstance(last, str)
    setting = shlex.quote(f"{name}={f'{last:g}' if is_number else value_text(result.data, name, -1)}")
    print_line()
    print_line(f"There are {result.cells:,} cells. To see others: sweep show RESULT --at {setting}")
