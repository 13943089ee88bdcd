"""Arrays that a caller passes to a Model, checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from kernels.expr import symbol
from sweep._element import array_of
from sweep._errors import Place, suggest
from sweep.language._clock import Clock
from sweep.language._grammar import Formula
from sweep.language._keys import Key
from sweep.language._resolve import resolve
from sweep.language._sets import Axis
from sweep.language._specification import Parameter, Specification
from sweep.language._system import System
from sweep.tables._dates import looks_like_date

Given: TypeAlias = Mapping[str, Any] | pd.DataFrame | pd.Series | xr.Dataset | None


@dataclass(frozen=True, eq=False)
class Inputs:
    values: Mapping[str, NDArray[np.float64]]  # parameters by name, and the start of state X as "X(0)"
    count: int
    index: pd.Index | None = None  # the caller's labels for the samples

    def system(self, spec: Specification) -> System:
        states, parameters = dict(spec.states), dict(spec.parameters)
        for name, state in spec.states.items():
            if (key := f"{name}(0)") in self.values:
                source = state.initial.source
                states[name] = replace(state, initial=Formula(symbol(key), source), guess=None)
                parameters[key] = Parameter(state.guess or state.initial)
        return resolve(replace(spec, states=states, parameters=parameters), self.values)


def as_numbers(values: ArrayLike, place: Place, most_dimensions: int = 1) -> NDArray[np.float64]:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mMc":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise place.error(
            "is not numeric. Give a number or an array; expressions and dates go to load_model."
        ) from None
    if array.ndim > most_dimensions:
        shape = "a one-dimensional array" if most_dimensions == 1 else "an array over sample and its sets"
        raise place.error(f"has shape {array.shape}. Give a number or {shape}.")
    return array


def as_times(times: Any, clock: Clock, place: Place) -> NDArray[np.float64]:
    """Convert numbers or dates to times."""
    items = np.ravel(np.asarray(times, dtype=object) if isinstance(times, list | tuple) else times)
    if items.dtype.kind in "MOU" and any(map(looks_like_date, items)):
        return np.array([clock.time(item, place) for item in items])
    return as_numbers(times, place).ravel()


def as_inputs(spec: Specification, parameters: Given, initial: Given, caller: str) -> Inputs:
    columns: dict[str, NDArray[np.float64]] = {}
    indexes: dict[str, pd.Index] = {}
    for table, given in (("parameters", parameters), ("initial", initial)):
        for name, array, index, place in _columns(spec, given, Place(caller, table)):
            if array.size:
                low, high = array.min(), array.max()
                if not np.isfinite([low, high]).all():
                    raise place.error("holds NaN or infinity. Give finite numbers.")
                spec.check_range(name, low, high, place)
            key = name if table == "parameters" else f"{name}(0)"
            columns[key] = array
            indexes.pop(key, None)
            if index is not None:
                indexes[key] = index
    lengths = {array.size: name for name, array in columns.items() if array.size != 1}
    if len(lengths) > 1:
        sizes = ", ".join(f"{name} has {size}" for size, name in lengths.items())
        raise Place(caller).error(f"the arrays differ in length: {sizes}. Give one value for each sample.")
    frames = [given.index for given in (parameters, initial) if isinstance(given, pd.DataFrame)]
    count = next(iter(lengths), 1) if columns or not frames else len(frames[0])
    labelled = {name: index for name, index in indexes.items() if len(index) == count}
    first = next(iter(labelled.values()), frames[0] if frames and not columns else None)
    for name, index in labelled.items():
        columns[name] = _aligned(columns[name], index, first, Place(caller, key=name))
    return Inputs(columns, count, first)


def _aligned(array: NDArray[np.float64], own: pd.Index, wanted: Any, place: Place) -> NDArray[np.float64]:
    if own is wanted or len(own) == 1 or own.equals(wanted):
        return array
    if not (own.is_unique and wanted.is_unique) or (rows := own.get_indexer(wanted)).min() < 0:
        raise place.error("has another index than the other values. Give them the same one, or plain arrays.")
    return array[rows]


def _columns(
    spec: Specification, given: Given, home: Place
) -> Iterator[tuple[str, NDArray[np.float64], pd.Index | None, Place]]:
    """Yield a column for each element. Those of a narrower key come later, and so win."""
    if given is not None and not hasattr(given, "items"):
        raise home.error(f"is a {type(given).__name__}. Give a dict, a data frame or a row of one.")
    role = "parameter" if home.table == "parameters" else "state"
    keys = []
    for name, value in () if given is None else given.items():
        place = home.at(str(name))
        if spec.scope.roles.get(spec.scope.spelling(array_of(str(name)))) != role:
            known = [each for each, kind in spec.scope.roles.items() if kind == role]
            raise place.error(f"unknown name. {suggest(str(name), known)}")
        keys.append((Key(str(name), place, spec.scope), value))
    seen: set[tuple[str, ...]] = set()
    for key, value in sorted(keys, key=lambda pair: -len(pair[0].elements)):
        if key.elements in seen:
            raise key.place.error("is given twice. Keep one.")
        seen.add(key.elements)
        key.check_nameable()
        array, index = _over_sets(value, key.axes, key.place, isinstance(given, pd.DataFrame))
        for name, positions in key.members():
            at: Any = (..., *(positions[each] for each in key.indices.own))
            yield name, array[at], index, key.place


def _over_sets(
    value: Any, axes: Sequence[Axis], place: Place, is_column: bool
) -> tuple[NDArray[np.float64], pd.Index | None]:
    """Arrange values over the samples, if there are several, and then the sets.

    Labels are matched by name.
    """
    index = None
    if isinstance(value, pd.Series | pd.DataFrame):
        over = [] if is_column else [axis.name for axis in axes]
        dims = (["sample", *over] if value.ndim > len(over) else over)[: value.ndim]
        if len(dims) != value.ndim:
            raise place.error("is a data frame. Give one of its columns.")
        index = value.index if dims[0] == "sample" else None
        coords = {dim: [*map(str, at)] for dim, at in zip(dims, value.axes, strict=True) if dim != "sample"}
        value = xr.DataArray(as_numbers(value, place, 2), coords, dims)
    if isinstance(value, xr.DataArray):
        names = [axis.name for axis in axes]
        others = [dim for dim in value.dims if dim not in names]
        if len(others) > 1 or (axes and others and others != ["sample"]):
            raise place.error(f"has the dimensions {value.dims}. Give it some of {('sample', *names)}.")
        index = value.indexes.get(others[0], index) if others else None
        for axis in axes:
            value = _by_label(value, axis, place)
        value = value.transpose(*others, *names).values
    array, shape = as_numbers(value, place, 1 + len(axes)), tuple(map(len, axes))
    if axes and array.ndim and array.shape[-len(axes) :] != shape:
        sets = ", ".join(axis.set for axis in axes)
        raise place.error(
            f"has shape {array.shape}. Give {shape} for ({sets}), with samples before that if any."
        )
    return (array if array.ndim else np.broadcast_to(array, shape)), index


def _by_label(value: xr.DataArray, axis: Axis, place: Place) -> xr.DataArray:
    if axis.name not in value.dims:
        return value.expand_dims({axis.name: len(axis)})
    if axis.name not in value.coords:
        return value
    found = [axis.position(str(label), place) for label in value[axis.name].values]
    for position, label in enumerate(axis.labels):
        if found.count(position) != 1:
            raise place.error(f'has {found.count(position)} values for {axis.set} "{label}". Give it one.')
    return value.isel({axis.name: np.argsort(found)})
