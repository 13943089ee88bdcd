"""Converts between the values that a user names or reads and positions along a result's axes."""

import json
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from sweep._errors import Place, suggest
from sweep._words import exact
from sweep.language._clock import Clock
from sweep.language._grammar import constant
from sweep.store._variables import variable_name
from sweep.study._scenarios import SCENARIO


def is_labels(values: np.ndarray | xr.DataArray) -> bool:
    return values.dtype.kind in "OUST"


def spread(length: int, count: int) -> list[int]:
    """Pick at most `count` evenly spaced positions, which include both ends."""
    return np.linspace(0, length - 1, min(count, length)).round().astype(int).tolist()


def date_name(axis: str) -> str:
    return "date" if axis == "time" else variable_name(axis, "date")


def dates_of(data: xr.Dataset, name: str) -> xr.Variable | None:
    dates = data.variables.get(date_name(name))
    return dates if dates is not None and dates.dtype.kind == "M" else None


def date_texts(dates: xr.Variable) -> xr.Variable:
    """Write dates as text, with the time of day only if some need it."""
    values = dates.values
    unit = "D" if (values == values.astype("datetime64[D]")).all() else "s"
    return xr.Variable(dates.dims, np.datetime_as_string(values, unit))  # type: ignore[call-overload]


def value_text(data: xr.Dataset, name: str, index: int | None = None) -> str:
    """Write a value of an axis as a label, a date or a number. Without an index, the axis has been fixed."""
    position = {} if index is None else {name: index}
    if (dates := dates_of(data, name)) is not None:
        return str(date_texts(dates.isel(position)).values).replace("T", " ").removesuffix(":00")
    return exact(data.variables[name].isel(position).values.item())


def value_texts(data: xr.Dataset, name: str) -> xr.Variable:
    """The text of every value along an axis, or of its one value if it has been fixed."""
    if name not in data.dims:
        return xr.Variable((), value_text(data, name))
    return xr.Variable(name, [value_text(data, name, index) for index in range(data.sizes[name])])


def labelled_by_date(options: xr.Dataset) -> xr.Dataset:
    """A comparison or frontier for reading: dates stand for day numbers, in its baseline too."""
    for name in [str(name) for name in options.dims if dates_of(options, str(name)) is not None]:
        days = options[name].values
        texts = [value_text(options, name, index) for index in range(len(days))]
        options = options.drop_vars(date_name(name)).assign_coords({name: texts})
        if name in (baseline := json.loads(options.attrs.get("baseline", "{}"))):
            baseline[name] = texts[np.abs(days - baseline[name]).argmin()]
            options = options.assign_attrs(baseline=json.dumps(baseline))
    return options


def setting_of(data: xr.Dataset, name: str, index: int | None = None) -> str:
    return f"{name} = {value_text(data, name, index)}"


def legend_text(data: xr.Dataset, name: str, index: int | None = None) -> str:
    """Name a value in a legend, where a scenario's name needs no "scenario =" before it."""
    return (value_text if name == SCENARIO and is_labels(data[name]) else setting_of)(data, name, index)


def positions_at(
    data: xr.Dataset,
    axes: Collection[str],
    at: Mapping[str, object] | None,
    place: Place,
    clock: Clock | None = None,
) -> dict[str, int]:
    """Each value picks its label, or the nearest number or date."""
    positions = {}
    for key, given in (at or {}).items():
        name = "time" if key == "date" and key not in axes and "time" in axes else key
        if name not in axes:
            raise place.at(name).error(f"this result has no such grid key. {suggest(name, axes)}")
        if is_labels(values := data[name].values):
            if str(given) not in (labels := values.tolist()):
                raise place.at(name).error(f'"{given}" is not in the result. {suggest(str(given), labels)}')
            positions[name] = labels.index(str(given))
            continue
        value = constant(given, place.at(name), clock)
        if not (values.min() <= value <= values.max() or np.isclose(values, value, rtol=1e-5, atol=0).any()):
            low, high = (value_text(data, name, int(end)) for end in (values.argmin(), values.argmax()))
            shown = f"{value:g}" if dates_of(data, name) is None else given
            raise place.at(name).error(f"{shown} is outside the result. Choose from {low} to {high}.")
        positions[name] = int(np.abs(values - value).argmin())
    return positions
