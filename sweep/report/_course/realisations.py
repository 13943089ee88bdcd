"""What a report says about runs with chance: how large their outbreaks are, and how they were made."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep._words import number
from sweep.report._course.runs import compared_cells, courses
from sweep.report._plots import canvas
from sweep.report._section import Exhibit, Finding, Section
from sweep.report._selection import Selection
from sweep.report._subsample import some_runs

_MOST_RUNS = 20_000
_MOST_CLASSES, _MOST_LABELS = 18, 7


def chance_section(result: Selection) -> Section:
    """Empty unless the runs are random."""
    if not result.study.design.has_chance:
        return Section("Chance")
    notes = [result.data.attrs[key] for key in ("step_bias", "counted_jumps") if key in result.data.attrs]
    caption = (
        "The share of runs with an outbreak of each size. Runs at the left died out early, "
        "and a second hump holds those that took off."
    )
    has_sizes = _stored_size(result) or _infections(result)
    figures = [Exhibit("outbreak_sizes", caption, partial(outbreak_sizes, result))] if has_sizes else []
    return Section("Chance", "", list(map(Finding, notes)), figures)


def outbreak_sizes(result: Selection, ax: Axes | None = None) -> Axes:
    """Sizes come from the first stored output that counts jumps, or else from runs that are made again."""
    ax, output = canvas.axes(ax), _stored_size(result)
    sizes = {name: values[np.isfinite(values)] for name, values in _sizes(result, output)}
    largest = max([1, *(values.max(initial=0) for values in sizes.values())])
    ratio = 2 if largest < 2**_MOST_CLASSES else 10
    firsts = np.array([0, *ratio ** np.arange(int(np.log(largest) / np.log(ratio) + 1e-9) + 1)], float)
    legend: dict[str, Any] = {}
    width = 0.86 / len(sizes)
    for position, ((name, values), colour) in enumerate(zip(sizes.items(), canvas.COLOURS, strict=False)):
        shares = np.histogram(values.clip(0), [*firsts, np.inf])[0] / max(values.size, 1)
        legend[name] = ax.bar(
            np.arange(len(firsts)) + position * width, 100 * shares, width, color=colour, align="edge"
        )
    labelled = np.arange(0, len(firsts), -(-len(firsts) // _MOST_LABELS))
    ax.set_xticks(labelled, [number(first) for first in firsts[labelled]])
    canvas.scale(ax, "y", grid=True)
    canvas.label(ax.xaxis, result.title(output) if output else "infections in the whole run")
    canvas.label(ax.yaxis, "runs", "%")
    runs = max(values.size for values in sizes.values())
    note = f"{runs:,} runs{' of each' * (len(sizes) > 1)}. A class ends at {ratio} times its start"
    where = result.first(result.keys[:1]).where()
    canvas.heading(
        ax, "Outbreak sizes", f"{note}. At {where}" if where else note, legend if len(legend) > 1 else None
    )
    return ax


def _sizes(result: Selection, output: str | None) -> Iterator[tuple[str, np.ndarray]]:
    if output:
        for name, cell in compared_cells(result):
            yield name, some_runs(cell, [output], _MOST_RUNS)[output].values.ravel()
    else:
        for course in courses(result, _infections(result), "incidence"):
            yield course.name, course.values.sum(axis=1)


def _stored_size(result: Selection) -> str | None:
    counting = f" {result.data.attrs.get('counted_jumps', '')}"
    plain = (
        name
        for name in result.outputs
        if result.has_runs(name) and not (result.is_series(name) or result.of(name).sets)
    )
    return next((name for name in plain if f" {name} counts the jumps" in counting), None)


def _infections(result: Selection) -> str:
    """Return the rate of new cases as an expression, or "" if the model does not say what it is."""
    spec = result.study.specification
    if spec.scope.roles.get("new_cases") == "definition":
        return "sum(new_cases)" if "new_cases" in spec.scope.arrays else "new_cases"
    return "" if spec.scope.arrays else next((formula.text for formula in spec.new_infections.values()), "")
