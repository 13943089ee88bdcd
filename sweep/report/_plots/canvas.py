"""Figures, colours, headings and axes in one style. Users' text is never read as mathematics."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from rich.cells import cell_len

from sweep._errors import printable
from sweep.report._plots.ticks import number_ticks

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, FAINT, PALE_BLUE = "#1c2430", "#5d6877", "#e4e8ed", "#a9d0e8"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK)
MARKERS = "os^DvPX"

# Narrow enough that a figure is legible at the width of a phone.
WIDTH, HEIGHT = 4.7, 3.6
_TITLE_CHARACTERS, _SMALL_CHARACTERS = 42, 54
_STYLE = {"font.size": 10.5, "svg.fonttype": "none", "svg.hashsalt": "episweep", "pdf.fonttype": 42}
_TITLE: dict[str, Any] = {"size": "medium", "weight": "bold", "color": INK}
_NOTE: dict[str, Any] = {"size": "small", "color": GREY}
_LEGEND = {
    "frameon": False,
    "fontsize": "small",
    "labelcolor": INK,
    "borderaxespad": 0.2,
    "borderpad": 0,
    "columnspacing": 1.2,
    "handlelength": 1.6,
    "handletextpad": 0.5,
    "labelspacing": 0.3,
}

_is_off_screen = ContextVar("is_off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Draw figures that only go to files. pyplot never hears of them, and no matplotlibrc changes them."""
    token = _is_off_screen.set(True)
    try:
        with mpl.style.context(["default", _STYLE]):
            yield
    finally:
        _is_off_screen.reset(token)


def new_figure(height: float = HEIGHT) -> Figure:
    if _is_off_screen.get():
        return Figure(figsize=(WIDTH, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(WIDTH, height), layout="constrained")


def axes(given: Axes | None, height: float = HEIGHT) -> Axes:
    return styled(given or new_figure(height).add_subplot())


def panels(count: int, columns: int, height: float, **sharing: bool) -> np.ndarray:
    """Make a figure of `count` panels, with rows of this height, and return its axes in a flat array."""
    rows = math.ceil(count / columns)
    found = new_figure(max(2.9, 1 + rows * height)).subplots(rows, columns, squeeze=False, **sharing).ravel()  # type: ignore[call-overload]
    for spare in found[count:]:
        spare.remove()
    return np.array([styled(ax) for ax in found[:count]])


def styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color("#aab2bd")
    ax.tick_params(which="both", color="#aab2bd", labelcolor=GREY, labelsize="small")
    ax.set_axisbelow(True)
    return ax


def plain(text: str, width: int = 0, lines: int = 1) -> str:
    """Text that matplotlib shows as it is, cut to `lines` lines of `width` characters."""
    text = printable(text)
    width = width * len(text) // max(cell_len(text), len(text), 1)  # East Asian letters are twice as wide.
    if width and lines == 1 and len(text) > width:
        text = f"{text[: width - 1].rstrip()}…"
    elif width:
        text = textwrap.fill(text, width, max_lines=lines, placeholder=" …")
    return text.replace("$", r"\$")


def heading(ax: Axes, title: str, note: str = "", legend: Mapping[str, Any] | None = None) -> None:
    """A title, a smaller note and a legend, stacked above the axes so that they hide no data."""
    line, above = 1.15 * mpl.rcParams["font.size"], 5.0
    if legend:
        columns = _add_legend(ax, legend, loc="lower left", bbox_to_anchor=(0, 1.01))
        above += line * math.ceil(len(legend) / columns) + 3
    if note := plain(note, _SMALL_CHARACTERS, 2):
        offset: dict[str, Any] = {"xytext": (0, above), "textcoords": "offset points"}
        ax.annotate(note, (0, 1), xycoords="axes fraction", va="bottom", **_NOTE, **offset)
        above += 0.9 * line * len(note.splitlines()) + 3
    ax.set_title(plain(title, _TITLE_CHARACTERS, 2), loc="left", y=1, pad=above + 3, **_TITLE)


def figure_heading(ax: Axes, title: str, note: str = "", legend: Mapping[str, Any] | None = None) -> None:
    """Put a title above a figure of several panels, and its legend below them."""
    title, note = plain(title, _TITLE_CHARACTERS, 2), plain(note, _SMALL_CHARACTERS + 10, 2)
    # Blank lines of the title make the layout leave room for the note.
    top = ax.figure.suptitle(title + "\n " * len(note.splitlines()), x=0.03, ha="left", **_TITLE)
    ax.figure.add_artist(Annotation(note, (0, 0), xycoords=top, va="bottom", **_NOTE))
    if legend:
        _add_legend(ax.figure, legend, loc="outside lower center")


def facet(axes: np.ndarray, index: int, columns: int, title: str) -> None:
    """Title one panel. Only those at the left and at the bottom keep the labels of shared axes."""
    ax, is_lowest = axes[index], index + columns >= len(axes)
    ax.set_title(plain(title, 22, 4), size="small", color=INK, pad=3)
    ax.tick_params(labelbottom=is_lowest)
    ax.xaxis.label.set_visible(is_lowest)
    ax.yaxis.label.set_visible(index % columns == 0)


def _add_legend(owner: Any, legend: Mapping[str, Any], **place: Any) -> int:
    """Return its number of columns. Texts are set last, as matplotlib 3.9 drops any that start with _."""
    labels = [plain(label, _SMALL_CHARACTERS) for label in legend]
    columns = _legend_columns(labels)
    made = owner.legend(list(legend.values()), ["-"] * len(labels), ncols=columns, **_LEGEND, **place)
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set_text(label)
    return columns


def _legend_columns(labels: list[str]) -> int:
    for rows in range(1, len(labels)):
        columns = [labels[start : start + rows] for start in range(0, len(labels), rows)]
        if sum(max(map(len, column)) + 6 for column in columns) <= _SMALL_CHARACTERS + 4:
            return len(columns)
    return 1


def label(axis: Axis, name: str, unit: str = "", description: str = "", is_small: bool = False) -> None:
    width = 17 if is_small else 56 if axis.axis_name == "x" else 38  # type: ignore[attr-defined]
    lines = [plain(f"{name} ({unit})" if unit and unit != "1" else name, width, 2)]
    if description and description != name and not is_small:
        lines.append(plain(description, width, 2))
    axis.set_label_text("\n".join(lines), size="small", color=INK)


def scale(ax: Axes, which: Literal["x", "y"], is_log: bool = False, grid: bool = False, **ticks: Any) -> None:
    if is_log:
        ax.set(**{f"{which}scale": "log"})
    number_ticks(getattr(ax, f"{which}axis"), is_log, **ticks)
    if grid:
        ax.grid(axis=which, color=FAINT, linewidth=0.7)


def colour_bar(
    mesh: Any,
    beside: Axes | np.ndarray,
    name: str,
    is_log: bool = False,
    is_share: bool = False,
    **options: Any,
) -> Axes:
    parents = np.ravel(beside)  # type: ignore[arg-type]
    bar = parents[0].figure.colorbar(mesh, ax=beside, pad=0.03, aspect=22 + 4 * len(parents), **options)
    bar.outline.set_visible(False)
    bar.ax.minorticks_off()
    number_ticks(styled(bar.ax).yaxis, is_log, is_share)
    label(bar.ax.yaxis, name)
    return bar.ax


def spans_decades(values: np.ndarray, ratio: float = 200) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > ratio * finite.min())


def is_geometric(values: np.ndarray) -> bool:
    """Whether a grid key's values are more evenly spread on a logarithmic axis."""
    if len(values) < 3 or not spans_decades(values, 10):
        return False
    steps, log_steps = np.diff(np.sort(values)), np.diff(np.log(np.sort(values)))
    return bool(log_steps.std() / log_steps.mean() < steps.std() / steps.mean())
