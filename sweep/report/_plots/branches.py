"""The bifurcation diagram."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.dynamics._bifurcation.dataset import along_points
from sweep.report._plots import canvas
from sweep.report._selection import Result, selected

_MARKERS = {"transcritical": "o", "fold": "s", "hopf": "D", "branch_point": "^"}


def bifurcation(result: Result, state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Equilibria along the parameter of `sweep.bifurcate`: solid where stable, dashed where not.

    Args:
        state: By default the first infected state. It may also be "leading_eigenvalue".
            An array is summed over its sets; "I['0-14']" is one element.
    """
    with selected(result, None, ["bifurcate"]) as selection:
        data, parameter = selection.data.load(), selection.data.attrs["parameter"]
        shown = along_points(data, state or main_states(data)[0], selection.place)
        ax, x, y = canvas.axes(ax), data[parameter].values, shown.values
        legend = _branches(ax, data, x, y) | _special_points(ax, data, x, y)
        if data.attrs["low"] <= data.attrs.get("nominal", np.nan) <= data.attrs["high"]:
            legend["the model's value"] = ax.axvline(data.attrs["nominal"], color=canvas.GREY, lw=0.9, ls=":")
        ax.set_xlim(data.attrs["low"], data.attrs["high"])
        canvas.scale(ax, "x")
        canvas.scale(ax, "y", grid=True)
        for axis, array in ((ax.xaxis, data[parameter]), (ax.yaxis, shown)):
            canvas.label(
                axis, str(array.name), array.attrs.get("units", ""), array.attrs.get("long_name", "")
            )
        canvas.heading(ax, f"{shown.name} at equilibrium, as {parameter} changes", legend=legend)
        return ax


def main_states(data: xr.Dataset) -> list[str]:
    """The infected states, or else all of them."""
    states = [name for name in json.loads(data.attrs["states"]) if name in data]
    return [name for name in json.loads(data.attrs["infected"]) if name in states] or states


def _branches(ax: Axes, data: xr.Dataset, x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """`stable` describes the segment that starts at a point."""
    branch, stable, legend = data["branch"].values, data["stable"].values, {}
    starts = np.flatnonzero(np.append(True, (np.diff(branch) != 0) | (np.diff(stable) != 0)))
    for start, stop in zip(starts, [*starts[1:], len(x)], strict=True):
        stop += stop < len(x) and branch[stop] == branch[start]
        name, dashes, colour = (
            ("stable", "-", canvas.BLUE) if stable[start] else ("unstable", "--", canvas.RED)
        )
        (legend[name],) = ax.plot(x[start:stop], y[start:stop], linestyle=dashes, color=colour, linewidth=2)
    return dict(sorted(legend.items()))


def _special_points(ax: Axes, data: xr.Dataset, x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    kinds, legend = data["bifurcation"], {}
    for code, kind in zip(kinds.attrs["flag_values"], kinds.attrs["flag_meanings"].split(), strict=True):
        if kind in _MARKERS and (chosen := kinds.values == code).any():
            name = "Hopf" if kind == "hopf" else kind.replace("_", " ")
            style: dict[str, Any] = {
                "color": canvas.INK,
                "markerfacecolor": "white",
                "zorder": 3,
                "clip_on": False,
            }
            (legend[name],) = ax.plot(x[chosen], y[chosen], _MARKERS[kind], markersize=6, **style)
    return legend
