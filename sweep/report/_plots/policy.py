"""What a policy costs and gains, and how its controls change over time."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._errors import Place
from sweep.policy._compare import compare
from sweep.policy._efficiency import Dominance
from sweep.policy._findings import controls_of
from sweep.policy._recommendation import label
from sweep.policy._searching.search import SearchStatus
from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note
from sweep.report._positions import positions_at, setting_of
from sweep.report._selection import At, Result, selected
from sweep.report._terminal.view import spread

_MOST_NUMBERED = 12
_MOST_VECTOR_POINTS = 300
_STATUS_NOTES = {
    SearchStatus.NOT_CONVERGED: "the search did not converge",
    SearchStatus.INFEASIBLE: "the nearest miss: it does not meet the requirements",
}


def pareto(result: Result, *, at: At = None, ax: Axes | None = None) -> Axes:
    """The mean cost of each grid cell against its mean outcome, with the efficient options joined.

    Args:
        result: What `sweep.compare` returns, or a result whose study has a [compare] table with a cost.
        at: Values for the grid keys that are scenarios. By default their first.
    """
    is_compared = isinstance(result, xr.Dataset) and "baseline" in result.attrs
    comparison = result if is_compared and isinstance(result, xr.Dataset) else compare(result)
    place, attrs = Place("pareto"), comparison.attrs
    if "cost" not in attrs:
        raise place.error("there is no cost. Give one in [compare], or as sweep.compare(result, cost=...).")
    baseline = json.loads(attrs["baseline"])
    scenarios = [str(name) for name in comparison["dominance"].dims if name not in baseline]
    scenario = comparison.isel(dict.fromkeys(scenarios, 0) | positions_at(comparison, scenarios, at, place))
    ax = canvas.axes(ax)
    legend = _options(ax, scenario)
    start = scenario.sel({name: value for name, value in baseline.items() if name in scenario.dims})
    mark: dict[str, Any] = {"color": canvas.RED, "markersize": 8, "markerfacecolor": "none", "zorder": 4}
    (legend["baseline"],) = ax.plot(start["cost_mean"], start["outcome_mean"], "s", **mark)
    for axis, role in ((ax.xaxis, "cost"), (ax.yaxis, "outcome")):
        note = "on a log scale" if axis.get_scale() == "log" else ""
        canvas.label(axis, f"mean {attrs[role]}", scenario[f"{role}_mean"].attrs.get("units", ""), note)
    fixed = (str(name) for name, each in scenario.coords.items() if not each.dims and each.dtype.kind != "M")
    where = ", ".join(setting_of(scenario, name) for name in fixed)
    names = ", ".join(map(str, scenario["dominance"].dims))
    title = f"{attrs['outcome']} against {attrs['cost']}"
    canvas.heading(ax, title, at_note(where, f"labels give {names}"), legend)
    return ax


def schedule(result: Result, *, ax: Axes | None = None) -> Axes:
    """The controls that `sweep.optimize` chose: steps over time, or constants within their limits."""
    with selected(result, None, ["optimize"]) as selection:
        data, controls = selection.data, controls_of(selection.data)
        note = _STATUS_NOTES.get(SearchStatus(int(data["search_status"])), "")
        if "interval" not in data.dims:
            ax = canvas.axes(ax, 1.2 + 0.55 * len(controls))
            _constants(ax, controls)
            canvas.heading(ax, "The chosen controls", note)
            return ax
        ax, legend = canvas.axes(ax), {}
        times = np.append(data["interval_start"], data["interval_end"][-1])
        highs = np.abs([[each.attrs["low"], each.attrs["high"]] for each in controls.values()]).max(axis=1)
        is_scaled = highs.max() > 10 * highs.min()
        for index, (name, control) in enumerate(controls.items()):
            values = _share_of_range(control) if is_scaled else control.values
            text = _control_name(name, control, with_limits=is_scaled)
            style: dict[str, Any] = {"color": canvas.COLOURS[index % len(canvas.COLOURS)], "linewidth": 2}
            style["linestyle"] = ("-", "--", ":", "-.")[index % 4]
            (legend[text],) = ax.step(times, np.append(values, values[-1]), where="post", **style)
        ax.update_datalim([(times[0], 0)])
        ax.margins(x=0)
        canvas.scale(ax, "x")
        canvas.scale(ax, "y", grid=True)
        canvas.label(ax.xaxis, "time", data["interval_start"].attrs.get("units", ""))
        canvas.label(ax.yaxis, "share of the control's range" if is_scaled else "level of the control")
        canvas.heading(ax, "The chosen schedule", note, legend)
        return ax


def _options(ax: Axes, scenario: xr.Dataset) -> dict[str, Any]:
    cost, outcome, standing = (
        scenario[name].values.ravel() for name in ("cost_mean", "outcome_mean", "dominance")
    )
    path = np.flatnonzero(standing == Dominance.EFFICIENT)
    path = path[np.argsort(cost[path], kind="stable")]
    legend = {}
    (legend["efficient"],) = ax.plot(
        cost[path], outcome[path], "o-", color=canvas.BLUE, markersize=4.5, zorder=3
    )
    others: dict[str, Any] = {
        "beaten by a mix": (Dominance.EXTENDED_DOMINATED, {"color": canvas.BLUE, "markerfacecolor": "white"}),
        "dominated": (Dominance.DOMINATED, {"color": "#aab2bd", "markeredgewidth": 0}),
    }
    for name, (code, style) in others.items():
        if (chosen := standing == code).any():
            is_dense = chosen.sum() > _MOST_VECTOR_POINTS
            (legend[name],) = ax.plot(cost[chosen], outcome[chosen], "o", ms=4, rasterized=is_dense, **style)
    ax.margins(0.04, 0.1)
    canvas.scale(ax, "x")
    canvas.scale(ax, "y", canvas.spans_decades(outcome), grid=True)
    names, shape = scenario["dominance"].dims, scenario["dominance"].shape
    labels = {}
    for option in path[spread(len(path), _MOST_NUMBERED)]:
        position = np.unravel_index(option, shape)
        text = ", ".join(
            label(scenario[name].values[at], 3) for name, at in zip(names, position, strict=True)
        )
        labels[text] = (cost[option], outcome[option])
    _label_points(ax, labels)
    return legend


def _label_points(ax: Axes, labels: dict[str, tuple[float, float]]) -> None:
    """Below and to the left, where no option lies. One that would touch an earlier one is left out."""
    ax.autoscale_view()
    left, right = ax.get_xlim()
    ax.set_xlim(left - 0.022 * max(map(len, labels), default=0) * (right - left), right)
    taken: list[np.ndarray] = []
    place: dict[str, Any] = {"xytext": (-4, -2), "textcoords": "offset points", "ha": "right", "va": "top"}
    for text, point in labels.items():
        spot = (ax.transScale + ax.transLimits).transform(point)
        if all((np.abs(spot - other) > (0.02 * len(text) + 0.03, 0.06)).any() for other in taken):
            taken.append(spot)
            ax.annotate(canvas.plain(text, 40), point, size="x-small", color=canvas.INK, **place)


def _constants(ax: Axes, controls: dict[str, xr.DataArray]) -> None:
    rows = np.arange(len(controls))
    ax.barh(rows, 1, 0.32, color=canvas.FAINT)
    ax.barh(rows, [_share_of_range(each) for each in controls.values()], 0.32, color=canvas.BLUE)
    for row, (name, control) in enumerate(controls.items()):
        text = _control_name(f"{name} = {float(control):.4g}", control)
        ax.text(0, row - 0.22, canvas.plain(text, 58), size="small", color=canvas.INK, va="bottom")
        for position, side, end in ((-0.015, "right", "low"), (1.015, "left", "high")):
            ax.text(
                position,
                row,
                f"{control.attrs[end]:g}",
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
