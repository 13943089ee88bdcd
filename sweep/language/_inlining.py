"""Puts the content of tables in place of their files, so that nothing later needs a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep.language._data import axes_of
from sweep.language._expressions.syntax import Node
from sweep.language._flows import Arrow
from sweep.language._keys import Key, references
from sweep.language._schema import DataTable, ParameterTable, StateTable, as_table, date_as_text
from sweep.language._sets import Scope, reference
from sweep.tables._arrays import ArrayKeys, LabelKeys, read_array, read_labels
from sweep.tables._keys import is_frame
from sweep.tables._series import SERIES_KEYS, read_series

_DEEPEST = 16
_TABLES = ("sets", "parameters", "initial", "data", "events")
_VARIANTS = ("presets", "scenarios")


def plain(value: Any, place: Place, depth: int = 0) -> Any:
    """A copy made of what JSON and TOML both hold, and of data frames. None leaves its key out."""
    if type(value) in (float, int, str, bool) or is_frame(value):
        return value
    if depth > _DEEPEST:
        raise place.error("lists or tables are nested too deeply. Flatten them.")
    if isinstance(value, Mapping):
        inner = (
            (lambda key: place.at(place.key or key)) if place.table else lambda key: Place(place.file, key)
        )
        return {str(k): plain(v, inner(str(k)), depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else plain(item, place, depth + 1) for item in value]
    if isinstance(text := date_as_text(value), str | os.PathLike):
        return str(os.fspath(text))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return plain(
            list(array) if array.dtype.kind == "M" and array.ndim else array.tolist(), place, depth + 1
        )
    if value is None:
        return np.nan
    raise place.error(f"holds a {type(value).__name__}. Use numbers, text, dates, lists and dicts.")


def inlined(data: Mapping[str, Any], folder: Path, label: str, scope: Scope | None = None) -> dict[str, Any]:
    """Of a model or a study. What is not shaped like their tables is left for the schema to refuse."""
    return _inlined(data, folder, label, scope or Scope(), "", data)


def _inlined(
    data: Mapping[str, Any], folder: Path, label: str, scope: Scope, within: str, model: Mapping[str, Any]
) -> dict[str, Any]:
    result = dict(data)
    places = {name: Place(label, within + name) for name in _TABLES if isinstance(data.get(name), Mapping)}
    result |= {name: plain(data[name], place) for name, place in places.items()}
    if place := places.get("sets"):
        result["sets"] = {k: _labels(entry, folder, place.at(k)) for k, entry in result["sets"].items()}
        scope = scope.with_sets(result["sets"], place)
    for name in ("parameters", "data", "initial"):
        for key, entry in result[name].items() if name in places else ():
            entry = {"file": entry} if is_frame(entry) else entry
            if isinstance(entry, dict) and "file" in entry:
                known = scope.declaring(_namesakes(key, model, places[name]), "")
                result[name][key] = _content(name, Key(key, places[name].at(key), known), entry, folder)
    for name in _VARIANTS:
        if not within and isinstance(variants := data.get(name), Mapping):
            result[name] = {
                key: _inlined(each, folder, label, scope, f"{name}.{key}.", model)
                if isinstance(each, Mapping)
                else each
                for key, each in variants.items()
            }
    return result


def _namesakes(key: str, model: Mapping[str, Any], place: Place) -> list[Node]:
    """The key and the others that name its array, which together say what its sets are."""
    own = reference(key, place.at(key))
    tables = {name: list(map(str, table)) for name, table in model.items() if isinstance(table, Mapping)}
    nodes = [
        node for flow in tables.get("flows", ()) for node in Arrow(flow, Place(place.file, "flows")).nodes
    ]
    for name in ("equations", "parameters", "data", "initial"):
        nodes += references(tables.get(name, ()), Place(place.file, name))
    return [*(node for node in nodes if node.value == own.value), own]


def _labels(entry: Any, folder: Path, place: Place) -> Any:
    if is_frame(entry) and entry.ndim == 1:
        return plain(list(dict.fromkeys(entry.tolist())), place)
    entry = {"file": entry} if is_frame(entry) else entry
    if not isinstance(entry, dict):
        return entry
    return list(read_labels(as_table(LabelKeys, entry, place), folder, place))


def _content(table: str, key: Key, entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    place = key.place
    if table == "data":
        keys = as_table(DataTable, entry, place)
        series = read_series(keys, folder, place, axes_of(key), keys.interpolation == "step")
        return {name: value for name, value in entry.items() if name not in SERIES_KEYS} | series.content()
    array: ArrayKeys = as_table(ParameterTable if table == "parameters" else StateTable, entry, place)
    if "value" in entry:
        raise place.error("has both a file and a value. Keep one.")
    if not key.array:
        raise place.error(
            f'a table gives an array, so name its sets, as in "{key.name}[age]". '
            f"A series over time goes under [data.{key.name}]."
        )
    rest = {name: value for name, value in entry.items() if name not in ArrayKeys.model_fields}
    return {"value": read_array(array, folder, place, axes_of(key)).tolist(), **rest}
