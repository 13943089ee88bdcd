"""Courses over time with their bands: of a study, or of what `Model.simulate` gave."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep._errors import InputError, Place, suggest
from sweep.report._course.runs import MOST_LINES, Course, compared_key, courses, subject_of, times_of
from sweep.report._plots import canvas
from sweep.report._plots.ticks import date_ticks
from sweep.report._selection import At, Result, Selection, selected

_EVENT_MARKERS = "v^Ds"
_SINGLE_RUNS = 24  # drawn over the bands, in all


def epidemic(result: Result, output: str | None = None, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The epidemic curve, with dates and events. Up to 128 of the study's runs are made again for it.

    Args:
        output: Any expression in the model's names. By default `new_cases`, or else an infected state.
    """
    if is_simulation(result):
        return simulation_fan(result, output, None, at, ax)  # type: ignore[arg-type]
    with selected(result, at, ["run", "optimize"]) as selection:
        if selection.study.solver is None:
            raise selection.error("its study has no [solver], and so no course in time. Add one.")
        return study_curve(selection, output, ax)


def study_curve(result: Selection, output: str | None = None, ax: Axes | None = None) -> Axes:
    subject, spec, times = (
        output or subject_of(result.study.system),
        result.study.specification,
        times_of(result),
    )
    lines, ax = list(courses(result, subject)), canvas.axes(ax)
    calendar, key = spec.clock.calendar, compared_key(result)

    def placed(values: np.ndarray) -> np.ndarray:
        return dates.date2num(calendar.dates(values)) if calendar else values

    legend, markers = _bands(ax, placed(times), lines), dict[str, str]()
    for row, (line, colour) in enumerate(zip(lines, canvas.COLOURS, strict=False)):
        for event, when in (line.firings or {}).items():
            if when.size:
                marker = markers.setdefault(event, _EVENT_MARKERS[len(markers) % len(_EVENT_MARKERS)])
                heights = np.full(len(when), 0.98 - 0.035 * row)
                ax.plot(placed(when), heights, marker, ms=4, color=colour, transform=ax.get_xaxis_transform())
    legend |= {
        f"{event} fires": Line2D([], [], ls="", marker=m, ms=4, color=canvas.INK)
        for event, m in markers.items()
    }
    if markers:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.04 * (len(lines) + 1) * (high - low))
    _time_axis(ax, bool(calendar), spec.time_unit)
    if state := spec.states.get(subject):
        canvas.label(ax.yaxis, state.description or subject, state.unit)
    elif subject in ("new_cases", "sum(new_cases)"):
        canvas.label(ax.yaxis, f"new cases{spec.time_unit and f' per {spec.time_unit}'}")
    else:
        canvas.label(ax.yaxis, subject)
    where = result.first([key]).where()
    notes = [
        _sample_note(lines),
        where and f"At {where}",
        _first(len(lines), result.data.sizes[key]) if key else "",
    ]
    canvas.heading(ax, "The epidemic curve", ". ".join(filter(None, notes)), legend)
    return ax


def is_simulation(result: object) -> bool:
    """What a Model gives has runs and times, but is no stored result."""
    is_plain = isinstance(result, xr.Dataset | xr.DataArray) and "format_version" not in result.attrs
    return is_plain and "time" in result.dims and "status" in result.coords  # type: ignore[attr-defined]


def simulated(result: xr.Dataset | xr.DataArray, output: str | None, at: At) -> xr.DataArray:
    place = Place("the simulation")
    data = result.to_dataset(name=result.name or "value") if isinstance(result, xr.DataArray) else result
    names = [str(name) for name, each in data.data_vars.items() if "time" in each.dims]
    name = output or next((each for each in names if each == "I" or each.startswith("I_")), names[0])
    if name not in names:
        raise place.error(f'there is no series "{name}". {suggest(name, names)}')
    values = data[name] if "sample" in data[name].dims else data[name].expand_dims("sample")
    for key, label in (at or {}).items():
        try:
            values = values.sel({key: label}, method="nearest" if key == "time" else None)
        except (KeyError, ValueError, TypeError):
            raise place.error(
                f"{name} has no {key} = {label}. {suggest(key, map(str, values.dims))}"
            ) from None
    return values


def simulation_fan(result: xr.Dataset, output: str | None, by: str | None, at: At, ax: Axes | None) -> Axes:
    """The first set, or `by`, gets a line for each label, and other sets are summed."""
    values = simulated(result, output, at)
    sets = [str(each) for each in values.dims if each not in ("sample", "time")]
    if "time" not in values.dims or (by and by not in sets):
        raise InputError(
            f'the simulation: {values.name} does not vary with "{by or "time"}". {suggest("", sets)}'
        )
    by = by or next(iter(sets), None)
    summed = values.sum([each for each in sets if each != by], skipna=False)
    parts = [(str(label.item()), summed.sel({by: label})) for label in summed[by]] if by else [("", summed)]
    lines = []
    for name, part in islice(parts, MOST_LINES):
        runs = part.transpose("sample", "time").values
        good = ~np.isnan(runs).any(axis=1)
        lines.append(Course(name, runs[good], int((~good).sum()), has_chance="seed" in result.attrs))
    ax, is_dated = canvas.axes(ax), "date" in values.coords
    legend = _bands(ax, dates.date2num(values["date"].values) if is_dated else values["time"].values, lines)
    _time_axis(ax, is_dated, "")
    canvas.label(ax.yaxis, str(values.name))
    others = ", ".join(each for each in sets if each != by)
    notes = [_sample_note(lines), others and f"Summed over {others}", _first(len(lines), len(parts))]
    canvas.heading(ax, f"The course of {values.name}", ". ".join(filter(None, notes)), legend)
    return ax


def simulation_histogram(result: xr.Dataset, output: str | None, at: At, ax: Axes | None) -> Axes:
    values = simulated(result, output, {"time": float(result["time"][-1]), **(at or {})})
    totals, ax = values.sum(set(values.dims) - {"sample"}, skipna=False).values, canvas.axes(ax)
    ax.hist(totals[np.isfinite(totals)], 40, color=canvas.BLUE)
    for which, text in (("x", str(values.name)), ("y", "runs")):
        canvas.scale(ax, which)  # type: ignore[arg-type]
        canvas.label(getattr(ax, f"{which}axis"), text)
    canvas.heading(
        ax, f"{values.name} at time {float(values['time']):g}", "In all" if values.ndim > 1 else ""
    )
    return ax


def _bands(ax: Axes, x: np.ndarray, lines: Sequence[Course]) -> dict[str, Any]:
    legend: dict[str, Any] = {}
    for line, colour in zip(lines, canvas.COLOURS, strict=False):
        if len(line.values):
            low, middle, high = np.quantile(line.values, [0.05, 0.5, 0.95], axis=0)
            (legend[line.name],) = ax.plot(x, middle, color=colour, lw=1.6)
            if len(line.values) > 1:
                ax.fill_between(x, low, high, color=colour, alpha=0.16, lw=0)
            if line.has_chance:
                ax.plot(x, line.values[: _SINGLE_RUNS // len(lines)].T, color=colour, lw=0.5, alpha=0.6)
    ax.margins(x=0)
    canvas.scale(ax, "y", grid=True)
    return legend if len(lines) > 1 else {}


def _time_axis(ax: Axes, is_dated: bool, unit: str) -> None:
    if is_dated:
        date_ticks(ax.xaxis)
    else:
        canvas.scale(ax, "x")
        canvas.label(ax.xaxis, "time", unit)


def _sample_note(lines: Sequence[Course]) -> str:
    runs, failed = len(lines[0].values) + lines[0].failed, sum(line.failed for line in lines)
    note = f"Median and 90% of {runs:,} runs" if runs > 1 else ""
    note += "; thin lines are single runs" * (runs > 1 and lines[0].has_chance)
    return f"{note or 'Runs'}; {failed:,} failed" if failed else note


def _first(shown: int, total: int) -> str:
    return f"{shown} of {total:,} lines" if shown < total else ""
