"""What a Model gives back: labelled datasets, a plain function, and a view for notebooks."""

import html
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from kernels.expr import NUMPY, walk
from sweep._element import array_of
from sweep._errors import Place
from sweep.language._clock import Clock
from sweep.language._specification import Specification
from sweep.language._system import System
from sweep.model._batch import Batch, flag_legend
from sweep.model._outputs import Output, output_arrays

Rates = Callable[[float, ArrayLike], NDArray[np.float64]]
_MOST_ROWS = 200


def sample_coords(batch: Batch[str], index: pd.Index | None) -> Mapping[Any, Any]:
    flags = {flag: ("sample", codes, flag_legend(flag)) for flag, codes in batch.flags.items()}
    if isinstance(index, pd.MultiIndex):
        return xr.Coordinates.from_pandas_multiindex(index, "sample").assign(flags)
    return flags if index is None else {"sample": index.rename("sample"), **flags}


def as_dataset(
    batch: Batch[str],
    outputs: Mapping[str, Output],
    samples: Mapping[Any, Any],
    times: NDArray[np.float64],
    clock: Clock,
    caller: str,
) -> xr.Dataset:
    coords: dict[str, Any] = {"time": times} if times.size else {}
    if times.size and clock.calendar:
        coords["date"] = ("time", clock.calendar.dates(times))
    arrays, variables = output_arrays(outputs), {}
    for name in dict.fromkeys(map(array_of, outputs)):
        axes, elements = (arrays[name].axes, arrays[name].elements) if name in arrays else ((), (name,))
        parts = [batch.values[element] for element in elements]
        dims = ("sample", "time")[: max(part.ndim for part in parts)]
        values = parts[0]
        if axes:
            columns = [part if part.ndim == len(dims) else part[:, None] for part in parts]
            values = np.stack(np.broadcast_arrays(*columns), axis=-1)
            values = values.reshape(*values.shape[:-1], *map(len, axes))
        variables[name] = ((*dims, *(axis.name for axis in axes)), values)
        for axis in axes:
            if axis.name in ("sample", "time", "date", "status", "method"):
                raise Place(caller, key=axis.name).error(
                    "is a set and a coordinate of the result. Rename it."
                )
            coords[axis.name] = list(axis.labels)
    if "date" in variables:  # a model's own names win
        coords.pop("date", None)
    for name in variables.keys() & {"sample", "time", "status", "method", *coords, *samples}:
        raise Place(caller, key=str(name)).error("is also the name of a coordinate of the result. Rename it.")
    if isinstance(samples, xr.Coordinates):  # a dict would lose an index of several levels
        return xr.Dataset(variables, samples).assign_coords(coords)
    return xr.Dataset(variables, {**samples, **coords})


def plain_function(system: System, inputs: Mapping[str, float]) -> Rates:
    """Turn the equations into a list of NumPy calls, each of which fills one slot."""
    nodes = list(walk(system.rhs.values()))
    slots = {node: slot for slot, node in enumerate(nodes)}
    fixed = [inputs.get(node.value) if node.op == "symbol" else node.value for node in nodes]
    steps = [(slots[node], NUMPY[node.op], [slots[arg] for arg in node.args]) for node in nodes if node.args]
    positions = {name: position for position, name in enumerate(("t", *system.states))}
    moving = [(slots[n], positions[n.value]) for n in nodes if n.op == "symbol" and n.value in positions]
    results = [slots[rate] for rate in system.rhs.values()]

    def rhs(t: float, y: ArrayLike) -> NDArray[np.float64]:
        states = np.asarray(y, np.float64)
        if states.shape[:1] != (len(results),):
            raise Place("Model.rhs", key="y").error(
                f"has shape {states.shape}. Give one value for each of the {len(results)} in Model.states."
            )
        values, given, rates = fixed.copy(), (t, *states), np.empty_like(states)
        for slot, position in moving:
            values[slot] = given[position]
        with np.errstate(all="ignore"):
            for slot, function, args in steps:
                values[slot] = function(*[values[arg] for arg in args])
        for row, slot in enumerate(results):
            rates[row] = values[slot]
        return rates

    return rhs


def as_html(spec: Specification) -> str:
    described = {array_of(name): state.description for name, state in spec.states.items()}
    sets = [(name, ", ".join(map(str, axis.labels)), "", "") for name, axis in spec.scope.sets.items()]
    if spec.scope.sets:
        moves = [(table, key, text) for table, key, text in spec.written if table != "define"]
    else:
        moves = [("equations", name, state.equation.text) for name, state in spec.states.items()]
    rates = [
        (f"d{key}/dt" if table == "equations" else key, text, "", described.get(array_of(key), ""))
        for table, key, text in moves
    ]
    definitions = [(key, text, "", "") for table, key, text in spec.written if table == "define"]
    events = [
        (
            name,
            "; ".join(f"{key} = {value}" for key, value in event.table.set.items()),
            "",
            f"when {event.when.text}"
            if event.when
            else f"at {', '.join(time.text for time in event.at)}"
            if event.at
            else ", ".join(f"{key} {time.text}" for key, time in event.recurrence.items()),
        )
        for name, event in spec.events.items()
        if event.table.active
    ]
    parameters = [
        (name, f"gives R0 = {p.target.level.text}" if p.target else p.formula.text, p.unit, p.description)
        for name, p in spec.parameters.items()
    ]
    parameters += [
        (str(spec.scope.arrays[name]), "a table", p.unit, p.description)
        for name, p in spec.table_notes.items()
    ]
    rows = [row for part in (sets, rates, definitions, events, parameters) for row in _shortened(part)]
    cells = ("".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in row) for row in rows)
    table = "".join(f"<tr>{row}</tr>" for row in cells)
    return f"<p><b>{html.escape(spec.name)}</b> {html.escape(spec.description)}</p><table>{table}</table>"


def _shortened(rows: list[tuple[str, str, str, str]]) -> list[tuple[str, str, str, str]]:
    more = len(rows) - _MOST_ROWS
    return rows if more <= 0 else [*rows[:_MOST_ROWS], (f"and {more:,} more", "", "", "")]
