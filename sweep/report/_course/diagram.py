"""The compartment diagram of a model with flows. An array is one box."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from sweep._element import array_of
from sweep._errors import Place
from sweep.language._specification import Specification
from sweep.model._model import Model, definition_of
from sweep.report._page.inputs import specification_of
from sweep.report._plots import canvas
from sweep.report._selection import Result, selected

_MOST_BOXES = 30
_MOST_COLUMNS = 5
Edge = tuple[str, str]


def flows(source: Model | Result, *, ax: Axes | None = None) -> Axes:
    """The compartments of a model, or of a result's model, and the flows between them."""
    if isinstance(source, Model):
        return diagram(definition_of(source).specification, ax)
    with selected(source) as result:
        return diagram(specification_of(result), ax)


def has_diagram(spec: Specification) -> bool:
    return 0 < len({end for edge in _edges(spec) for end in edge} - {""}) <= _MOST_BOXES


def diagram(spec: Specification, ax: Axes | None = None) -> Axes:
    if not has_diagram(spec):
        raise Place(spec.file).error(
            f"a diagram needs [flows] between at most {_MOST_BOXES} states or arrays."
        )
    edges, infected = _edges(spec), set(map(array_of, spec.infected))
    names = [
        name for name in dict.fromkeys(map(array_of, spec.states)) if any(name in each for each in edges)
    ]
    places = _places(names, [edge for edge in edges if all(edge)])
    columns, rows = (max(place[axis] for place in places.values()) + 1 for axis in (0, 1))
    ax = canvas.axes(ax, 0.9 + 0.95 * rows)
    ax.set(xlim=(-0.55, columns - 0.45), ylim=(rows - 0.4, -0.6))
    ax.set_axis_off()
    boxes = {}
    for name, place in places.items():
        colours = (
            {"fc": "#fbe3d3", "ec": canvas.RED} if name in infected else {"fc": "#dcebf5", "ec": canvas.BLUE}
        )
        text = _caption(spec, name, 56 // max(columns, 3))
        size = "small" if len(text) < 40 // columns else "x-small"
        boxes[name] = ax.text(
            *place,
            text,
            ha="center",
            va="center",
            size=size,
            bbox={"boxstyle": "round,pad=0.4", **colours},
        ).get_bbox_patch()
    legend: dict[str, Any] = {}
    for source, target in edges:
        (x0, y0), (x1, y1) = places[source or target], places[target or source]
        start, end = ((x0, y0) if source else (x0, y0 - 0.5)), ((x1, y1) if target else (x1 + 0.1, y1 + 0.5))
        is_straight = not (source and target) or (
            max(abs(x1 - x0), abs(y1 - y0)) == 1 and (target, source) not in edges
        )
        is_infection = bool(source) and source not in infected and target in infected
        colour = canvas.RED if is_infection else canvas.INK if source and target else canvas.GREY
        bend = 0 if is_straight else 0.75 / (1 + abs(x1 - x0) + abs(y1 - y0))
        ax.add_patch(
            FancyArrowPatch(
                start,
                end,
                patchA=boxes.get(source),
                patchB=boxes.get(target),
                connectionstyle=f"arc3,rad={bend}",
                arrowstyle="-|>",
                mutation_scale=10,
                color=colour,
                lw=1.1,
                zorder=4,
            )
        )
        kind = "infection" if is_infection else "transfer" if source and target else "gain or loss"
        legend[kind] = Line2D([], [], color=colour, lw=1.1)
    canvas.heading(ax, "Compartments and flows", legend=legend)
    return ax


def _edges(spec: Specification) -> list[Edge]:
    """List the pairs of states that flows join, with "" for the outside. An array counts as one state."""
    ends = (pair for flow in spec.flows for pair in flow.transfers)
    edges = dict.fromkeys((array_of(source or ""), array_of(target or "")) for source, target in ends)
    return [(source, target) for source, target in edges if source != target]


def _caption(spec: Specification, name: str, width: int) -> str:
    text = canvas.plain(name.replace("_", " ") if len(name) > width else name, width, 3)
    if array := spec.scope.arrays.get(name):
        text += "".join(f"\nby {canvas.plain(axis.set, width - 3)}" for axis in array.axes[:3])
    return text


def _places(names: Sequence[str], edges: Sequence[Edge]) -> dict[str, tuple[int, int]]:
    """Each connected group gets rows of its own, with a column for each step from its first state."""
    places: dict[str, tuple[int, int]] = {}
    for first in (name for name in names if name not in places):
        depths, waiting = {first: 0}, [first]
        for name in waiting:
            for source, target in edges:
                other, step = (target, 1) if source == name else (source, -1)
                if name in (source, target) and other not in depths and (step > 0 or _is_unfed(other, edges)):
                    depths[other] = depths[name] + step
                    waiting.append(other)
        depths = {name: depth for name, depth in depths.items() if name not in places}
        least, used = min(depths.values()), Counter[int]()
        top, height = (
            max((row + 1 for _, row in places.values()), default=0),
            max(Counter(depths.values()).values()),
        )
        for name, depth in depths.items():
            band, column = divmod(depth - least, _MOST_COLUMNS)
            # A long chain snakes back along the next rows.
            places[name] = (
                _MOST_COLUMNS - 1 - column if band % 2 else column,
                top + band * height + used[depth],
            )
            used[depth] += 1
    return places


def _is_unfed(name: str, edges: Sequence[Edge]) -> bool:
    return all(target != name for _, target in edges)
