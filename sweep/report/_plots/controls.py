"""The controls that a search chose."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._words import amount, exact
from sweep.policy._controls import controls_of
from sweep.policy._searching.search import SearchStatus
from sweep.report._plots import canvas
from sweep.report._plots.choices import at_note
from sweep.report._selection import Result, selected

_MOST_UNSORTED, _MOST_BARS = 6, 12
_STATUS_NOTES = {
    SearchStatus.NOT_CONVERGED: "the search did not converge",
    SearchStatus.INFEASIBLE: "the nearest miss: it does not meet the requirements",
}


def schedule(result: Result, *, ax: Axes | None = None) -> Axes:
    """The controls that `sweep.optimize` chose: steps over time, or constants within their limits."""
    with selected(result, None, ["optimize"]) as selection:
        data, controls = selection.data, controls_of(selection.data)
        note = _STATUS_NOTES.get(SearchStatus(int(data["search_status"])), "")
        if "interval" not in data.dims:
            names = list(controls)
            if len(names) > _MOST_UNSORTED:
                names = sorted(names, key=lambda name: -_share_of_range(controls[name]))[:_MOST_BARS]
            ax = canvas.axes(ax, 1.2 + (0.55 if len(names) <= _MOST_UNSORTED else 0.36) * len(names))
            _constants(ax, {name: controls[name] for name in names})
            left_out = f"the highest {len(names)} of {len(controls):,}" * (len(names) < len(controls))
            canvas.heading(ax, "The chosen controls", at_note("", note, left_out))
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
