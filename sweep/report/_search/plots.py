"""The figures of a search: its controls, its compartments, and the optimum in each cell."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._words import amount, exact
from sweep.policy._controls import controls_of
from sweep.policy._findings import is_schedule, is_searched
from sweep.policy._searching.search import SearchStatus
from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note
from sweep.report._positions import value_texts
from sweep.report._search.reruns import compartments_of
from sweep.report._selection import At, Result, Selection, selected

_MOST_UNSORTED, _MOST_BARS, _MOST_PANELS, _MOST_ROWS = 6, 12, 16, 32
_STATUS_NOTES = {
    SearchStatus.NOT_CONVERGED: "the search did not converge",
    SearchStatus.INFEASIBLE: "the nearest miss: it does not meet the requirements",
}


def schedule(result: Result, *, at: At = None, ax: Axes | None = None) -> Any:
    """The controls that `sweep.optimize` chose: over time, or constants within their limits.

    With strategies or a grid, controls over time get a panel for each cell, unless `ax` is given.
    """
    with selected(result, at, ["optimize"]) as selection:
        cells = _searched_cells(selection)
        if ax is None and len(cells) > 1 and is_schedule(selection.data):
            return _schedules(selection, cells)
        cell = _best_cell(selection)
        controls, notes = controls_of(cell.data), [cell.where(), _status_note(cell)]
        if is_schedule(cell.data):
            ax = canvas.axes(ax)
            canvas.heading(ax, "The chosen schedule", at_note(*notes), _over_time(ax, cell.data))
            return ax
        names = list(controls)
        if len(names) > _MOST_UNSORTED:
            names = sorted(names, key=lambda name: -_share_of_range(controls[name]))[:_MOST_BARS]
        ax = canvas.axes(ax, 1.2 + (0.55 if len(names) <= _MOST_UNSORTED else 0.36) * len(names))
        _constants(ax, {name: controls[name] for name in names})
        left_out = f"the highest {len(names)} of {len(controls):,}" * (len(names) < len(controls))
        canvas.heading(ax, "The chosen controls", at_note(*notes, left_out))
        return ax


def compartments(result: Result, *, at: At = None) -> np.ndarray:
    """Every compartment with the controls that `sweep.optimize` chose, and without. Arrays are summed.

    With strategies or a grid it shows the cell with the least objective, among those that `at` leaves.
    """
    with selected(result, at, ["optimize"]) as selection:
        if not (selection.study.solver and selection.study.system.states):
            raise selection.error("its study has no [solver], and so no course in time. Add one.")
        cell = _best_cell(selection)
        found, spec, legend = compartments_of(cell), cell.study.specification, {}
        columns = min(len(found.controlled), 2 if len(found.controlled) <= 8 else 3)
        axes = canvas.panels(len(found.controlled), columns, 1.05, sharex=True)
        for index, (ax, name) in enumerate(zip(axes, found.controlled, strict=True)):
            if found.idle:
                (legend["without controls"],) = ax.plot(found.times, found.idle[name], "--", color=canvas.RED)
            (legend["with controls"],) = ax.plot(found.times, found.controlled[name], color=canvas.BLUE)
            _time_axes(ax, found.times[0], spec.time_unit, is_small=True)
            canvas.facet(axes, index, columns, f"{name}, summed" if name in spec.scope.arrays else name)
        canvas.figure_heading(axes[0], "The compartments", at_note(cell.where(), _status_note(cell)), legend)
        return axes


def optima(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The least objective in each cell of a search: against a grid key such as a budget, or else as bars."""
    with selected(result, at, ["optimize"]) as selection:
        if not selection.keys:
            raise selection.error("it holds a single search. Add [grid], [scenarios] or [policy] strategies.")
        numeric = [key for key in selection.keys if selection.data[key].dtype.kind == "f"]
        along = (numeric or selection.keys[::-1])[0]
        by = next((key for key in selection.keys[::-1] if key != along), None) if numeric else None
        cells = selection.first([along, by])
        name = cells.data.attrs["minimize"]
        is_missed = is_searched(cells.data) & (cells.data["search_status"] == SearchStatus.INFEASIBLE)
        objective, legend = cells.data["objective"].where(~is_missed), {}
        if numeric:
            ax = canvas.axes(ax)
            legend = _against_key(ax, cells.data, objective, along, by)
            canvas.label(ax.xaxis, along, cells.unit(along), cells.description(along))
            canvas.label(ax.yaxis, cells.label(name))
        else:
            order = np.argsort(objective.values)[:_MOST_ROWS]
            ax = canvas.axes(ax, 1.5 + 0.24 * len(order))
            bars = ax.barh(range(len(order)), objective.values[order], 0.65, color=canvas.BLUE)
            ax.bar_label(
                bars, list(map(amount, objective.values[order])), padding=3, size="small", color=canvas.GREY
            )
            ax.set_yticks(
                range(len(order)), [canvas.plain(each, 22) for each in objective[along].values[order]]
            )
            ax.invert_yaxis()
            ax.margins(x=0.25, y=0.02)
            canvas.scale(ax, "x")
            canvas.label(ax.xaxis, cells.label(name))
        missed = "cells without a feasible policy are left out" * bool(is_missed.any())
        canvas.heading(ax, f"The least {cells.title(name)}", at_note(cells.where(), missed), legend)
        return ax


def _against_key(
    ax: Axes, data: xr.Dataset, objective: xr.DataArray, along: str, by: str | None
) -> dict[str, Any]:
    lines = {"the optimum": objective}
    if by:
        lines = {str(text): objective.isel({by: i}) for i, text in enumerate(value_texts(data, by).values)}
    elif "reference_objective" in data:
        simpler = data["reference_objective"].where(data["reference_feasible"] > 0)
        for index, label in enumerate(data["reference"].values):
            lines[f"the best {label} policy" if index else "doing nothing"] = simpler.isel(reference=index)
    shown = {text: line.sortby(along) for text, line in lines.items() if line.notnull().any()}
    legend = {}
    for (text, line), colour, marker in zip(shown.items(), canvas.COLOURS, canvas.MARKERS, strict=False):
        (legend[text],) = ax.plot(line[along], line, color=colour, marker=marker, markersize=4)
    canvas.scale(ax, "x", canvas.is_geometric(data[along].values))
    canvas.scale(ax, "y", grid=True)
    return legend


def _searched_cells(result: Selection) -> list[int]:
    return np.flatnonzero(is_searched(result.data)).tolist()


def _best_cell(result: Selection) -> Selection:
    status, objective = (result.data[name].values.ravel() for name in ("search_status", "objective"))
    return result.cell(int(np.lexsort([objective, status == SearchStatus.INFEASIBLE])[0]))


def _status_note(cell: Selection) -> str:
    return _STATUS_NOTES.get(SearchStatus(int(cell.data["search_status"])), "")


def _schedules(result: Selection, cells: list[int]) -> np.ndarray:
    shown = [result.cell(index) for index in cells[:_MOST_PANELS]]
    columns, legend = 2 if len(shown) <= 8 else 3, dict[str, Any]()
    axes = canvas.panels(len(shown), columns, 0.95, sharex=True, sharey=True)
    for index, (ax, cell) in enumerate(zip(axes, shown, strict=True)):
        legend |= _over_time(ax, cell.data, is_small=True)
        title = cell.where(skip=set(result.grid) - set(result.keys)).replace("strategy = ", "")
        canvas.facet(axes, index, columns, title + " (unsure)" * bool(_status_note(cell)))
    left_out = f"the first {len(shown)} of {len(cells):,}" * (len(shown) < len(cells))
    canvas.figure_heading(axes[0], "The chosen schedules", at_note(result.where(), left_out), legend)
    return axes


def _over_time(ax: Axes, cell: xr.Dataset, is_small: bool = False) -> dict[str, Any]:
    is_stepped = "interval" in cell.dims
    controls = controls_of(cell, "optimal" if is_stepped else "nodes")
    legend: dict[str, Any] = {}
    clock = cell["interval_start" if is_stepped else "node_time"]
    times = np.append(clock, cell["interval_end"][-1]) if is_stepped else clock.values
    highs = np.abs([[each.attrs["low"], each.attrs["high"]] for each in controls.values()]).max(axis=1)
    is_scaled = highs.max() > 10 * highs.min()
    for index, (name, control) in enumerate(controls.items()):
        values = _share_of_range(control) if is_scaled else control.values
        style: dict[str, Any] = {"color": canvas.COLOURS[index % len(canvas.COLOURS)]}
        style |= {"linestyle": ("-", "--", ":", "-.")[index % 4], "linewidth": 1.4 if is_small else 2}
        style["drawstyle"] = "steps-post" if is_stepped else "default"
        (line,) = ax.plot(times, np.append(values, values[-1]) if is_stepped else values, **style)
        legend |= {_control_name(name, control, with_limits=is_scaled): line} if index < _MOST_BARS else {}
    _time_axes(ax, times[0], clock.attrs.get("units", ""), is_small)
    meaning = "share of the control's range" if is_scaled else "level of the control"
    canvas.label(ax.yaxis, meaning.partition(" of")[0] if is_small else meaning)
    return legend


def _time_axes(ax: Axes, start: float, unit: str, is_small: bool) -> None:
    ax.update_datalim([(start, 0)])
    ax.margins(x=0)
    canvas.scale(ax, "x")
    canvas.scale(ax, "y", grid=True)
    canvas.label(ax.xaxis, "time", unit, is_small=is_small)


def _constants(ax: Axes, controls: dict[str, xr.DataArray]) -> None:
    rows = np.arange(len(controls))
    ax.barh(rows, 1, 0.32, color=canvas.FAINT)
    ax.barh(rows, [_share_of_range(each) for each in controls.values()], 0.32, color=canvas.BLUE)
    for row, (name, control) in enumerate(controls.items()):
        text = _control_name(f"{name} = {control.attrs.get('date') or amount(float(control))}", control)
        ax.text(0, row - 0.22, canvas.plain(text, 58), size="small", color=canvas.INK, va="bottom")
        for position, side, end in ((-0.015, "right", "low"), (1.015, "left", "high")):
            ax.text(
                position,
                row,
                exact(control.attrs[end]),
                size="small",
                color=canvas.GREY,
                ha=side,
                va="center",
            )
    ax.set(xlim=(0, 1), ylim=(len(rows) - 0.6, -0.7), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    canvas.label(ax.xaxis, "each between the limits of the search")


def _share_of_range(control: xr.DataArray) -> np.ndarray:
    return (control.values - control.attrs["low"]) / (control.attrs["high"] - control.attrs["low"])


def _control_name(name: str, control: xr.DataArray, with_limits: bool = False) -> str:
    unit, description = control.attrs.get("units", "1"), control.attrs["long_name"]
    details = [f"{control.attrs['low']:g} to {control.attrs['high']:g}"] if with_limits else []
    details += [] if unit == "1" else [unit]
    text = f"{name} ({' '.join(details)})" if details else name
    return text if name.split()[0] == description else f"{text}, {description}"
