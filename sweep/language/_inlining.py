"""Puts the content of tables in place of their files, so that nothing later needs a file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep._element import array_of
from sweep._errors import Place
from sweep.language._data import axes_of, read_data
from sweep.language._expressions.syntax import Node
from sweep.language._flows import Arrow
from sweep.language._keys import Key, references
from sweep.language._schema import DataTable, ParameterTable, StateTable, as_table, date_as_text
from sweep.language._sets import Scope, reference
from sweep.language._specification import Specification
from sweep.tables._arrays import ArrayKeys, LabelKeys, read_array, read_labels
from sweep.tables._keys import SERIES_KEYS, is_frame

_DEEPEST = 16
_TABLES = ("sets", "parameters", "initial", "data", "events")
_WITH_FILES = ("parameters", "data", "initial")
_VARIANTS = ("presets", "scenarios")


def plain(value: Any, place: Place, depth: int = 0) -> Any:
    """Return a copy made of what JSON and TOML both hold, and of data frames. None leaves its key out."""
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


@dataclass(frozen=True)
class _ModelFacts:
    """What the tables of a model or a study are checked against."""

    data: Mapping[str, Any]
    time_unit: str
    spec: Specification | None

    def unit(self, key: Key) -> str:
        """Return the unit that the model gives a parameter or a state."""
        if self.spec is None:
            entries = (
                e for t in _WITH_FILES if isinstance(self.data.get(t), Mapping) for e in self.data[t].items()
            )
            own = (e for name, e in entries if array_of(str(name)) == key.name and isinstance(e, Mapping))
            return next((str(entry["unit"]) for entry in own if "unit" in entry), "")
        known: dict[str, Any] = {**self.spec.table_notes, **self.spec.parameters, **self.spec.states}
        return next((each.unit for name, each in known.items() if array_of(name) == key.name), "")


def inlined(
    data: Mapping[str, Any], folder: Path, label: str, spec: Specification | None = None
) -> dict[str, Any]:
    """Read the files of a model, or of changes to `spec`. What is ill-formed is left to the schema."""
    model = _ModelFacts(data, spec.time_unit if spec else str(data.get("time_unit", "")), spec)
    return _inlined(data, folder, label, spec.scope if spec else Scope(), "", model)


def _inlined(
    data: Mapping[str, Any], folder: Path, label: str, scope: Scope, within: str, model: _ModelFacts
) -> dict[str, Any]:
    result = dict(data)
    places = {name: Place(label, within + name) for name in _TABLES if isinstance(data.get(name), Mapping)}
    result |= {name: plain(data[name], place) for name, place in places.items()}
    if place := places.get("sets"):
        result["sets"] = {k: _labels(entry, folder, place.at(k)) for k, entry in result["sets"].items()}
        scope = scope.with_sets(result["sets"], place)
    for name in _WITH_FILES:
        for key, entry in result[name].items() if name in places else ():
            entry = {"file": entry} if is_frame(entry) else entry
            if isinstance(entry, dict) and "file" in entry:
                known = scope.declaring(_namesakes(key, model.data, places[name]), "")
                result[name][key] = _content(
                    name, Key(key, places[name].at(key), known), entry, folder, model
                )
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
    """Return the key and the others that name its array, which together say what its sets are."""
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


def _content(table: str, key: Key, entry: dict[str, Any], folder: Path, model: _ModelFacts) -> dict[str, Any]:
    place = key.place
    if table == "data":
        series = read_data(key, as_table(DataTable, entry, place), folder, model.time_unit, model.unit(key))
        return {name: value for name, value in entry.items() if name not in SERIES_KEYS} | series.content()
    array: Any = as_table(ParameterTable if table == "parameters" else StateTable, entry, place)
    if "value" in entry:
        raise place.error("has both a file and a value. Keep one.")
    if not key.array:
        raise place.error(
            f'a table gives an array, so name its sets, as in "{key.name}[age]". '
            f"A series over time goes under [data.{key.name}]."
        )
    rest = {name: value for name, value in entry.items() if name not in ArrayKeys.model_fields}
    values = read_array(array, folder, place, axes_of(key), (array.unit, model.unit(key)))
    return {"value": values.tolist(), **rest}
