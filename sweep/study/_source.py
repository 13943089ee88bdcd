"""Everything that a study is made from, read once, so that the rest needs no file system."""

import hashlib
import json
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep._files import parse_toml, read_text, validate
from sweep.language._definition import Definition
from sweep.language._load import UnknownPresetError, built_in_names, model_path
from sweep.model._model import Model, definition_of, model_from_text
from sweep.study._observing.reading import inlined_observations
from sweep.study._sampling import libraries
from sweep.study._sampling.choice import check_design_table
from sweep.study._sampling.designs import TableDesign
from sweep.study._schema import StudyFile
from sweep.study._table import read_table, table_design
from sweep.tables._keys import FILE_KEYS, is_frame

_DEEPEST = 8


@dataclass(frozen=True, eq=False)
class Source:
    data: dict[str, Any]
    """The study as it was given."""
    text: str
    label: str
    file: StudyFile
    model: Model
    seed: int
    table: TableDesign | None = None
    seed_was_drawn: bool = False

    @property
    def definition(self) -> Definition:
        return definition_of(self.model)

    def document(self) -> str:
        """JSON from which `from_document` rebuilds all but the rows of a table."""
        table = self.table and {"names": self.table.names, "rows": self.table.n, "sha256": self.table.digest}
        model = {
            "text": self.definition.text,
            "label": self.definition.label,
            "preset": self.definition.preset,
        }
        parts = {"text": self.text, "label": self.label, "model": model, "seed": self.seed, "table": table}
        return json.dumps({"study": self.data, **parts})

    def fingerprint(self) -> str:
        """What decides the result, but for a drawn seed: not comments, descriptions or where files lie."""
        ignored = {"model": True, "description": True, "design": {"columns", *FILE_KEYS}}
        parts = [
            self.file.model_dump(exclude=ignored, exclude_defaults=True),  # type: ignore[arg-type]
            self.definition.file.model_dump(exclude_defaults=True),
            self.table and [self.table.names, self.table.digest],
        ]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def from_path(path: Path) -> Source:
    text = read_text(path)
    return _gather(parse_toml(text, str(path)), text, str(path), path.parent, None)


def from_mapping(mapping: Mapping[str, Any]) -> Source:
    """`model` may be a Model here, whose own changes then come before the study's."""
    model, label = mapping.get("model"), "study"
    mapping = _with_plain_distributions(mapping, Place(label, "uncertain"))
    if not isinstance(model, Model):
        return _gather(_plain(mapping), "", label, Path(), None)
    given = definition_of(model)
    data = _plain({"preset": given.preset, **mapping, "model": given.label})
    for key, changes in (("parameters", given.parameters), ("initial", given.initial)):
        if changes and isinstance(data.get(key, {}), dict):
            data[key] = _plain(changes) | data.get(key, {})
    return _gather(data, "", label, Path(), given)


def from_document(document: str, rows: Mapping[str, np.ndarray] | None) -> Source:
    parts = json.loads(document)
    data, label, seed, table = parts["study"], parts["label"], parts["seed"], None
    if stored := parts["table"]:
        names = tuple(stored["names"])
        table = TableDesign(n=stored["rows"], seed=seed, columns=names, digest=stored["sha256"], values=None)
    if table and rows is not None:
        table = table_design({name: rows[name] for name in table.names}, seed)
        if table.digest != stored["sha256"]:
            raise Place(label, "design", "file").error(
                "the table's stored rows were sorted, filtered or changed. Use the whole result."
            )
    model = model_from_text(**parts["model"])
    return Source(data, parts["text"], label, validate(StudyFile, data, label), model, seed, table)


def _gather(data: dict[str, Any], text: str, label: str, folder: Path, given: Definition | None) -> Source:
    if "equations" in data and "model" not in data:
        raise Place(label).error(f"is a model file. Give a study file, which `sweep init {label}` can write.")
    data, frame = _without_frame(data)
    file = validate(StudyFile, data, label)
    check_design_table(file, label)
    if given is None:
        model = _load_model(file, folder, label)
    else:
        model = _with_preset(given.text, given.label, file.preset, label)
    if file.observations:
        data = data | {"observations": inlined_observations(file.observations, folder, label)}
        file = validate(StudyFile, data, label)
    seed = secrets.randbits(31) if file.seed is None else file.seed
    source = Source(data, text, label, file, model, seed, seed_was_drawn=file.seed is None)
    if file.design is None or file.design.method != "table":
        return source
    spec = source.definition.specification.with_parameters(file.parameters, Place(label, "parameters"))
    table = file.design if frame is None else file.design.model_copy(update={"file": frame})
    return replace(source, table=table_design(read_table(table, folder, spec, label), seed))


def _without_frame(data: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The rows of a design are stored as variables of the result, not in its study."""
    design = data.get("design")
    if not isinstance(design, dict) or not is_frame(design.get("file")):
        return data, None
    return data | {"design": design | {"file": "(data frame)"}}, design["file"]


def _with_plain_distributions(study: Mapping[str, Any], place: Place) -> Mapping[str, Any]:
    uncertain, design = study.get("uncertain"), study.get("design")
    if not isinstance(uncertain, Mapping):
        return study
    if not libraries.is_salib_problem(uncertain):
        entries = {
            name: libraries.scipy_entry(each, place.at(name)) if libraries.is_from_scipy(each) else each
            for name, each in uncertain.items()
        }
        return {**study, "uncertain": entries}
    entries, groups = libraries.salib_entries(uncertain, place)
    if groups and isinstance(design, Mapping):
        design = {"groups": groups, **design}
    return {**study, "uncertain": entries, "design": design}


def _load_model(file: StudyFile, folder: Path, label: str) -> Model:
    try:
        path = model_path(file.model.replace("\\", "/"), folder)
        text = read_text(path)
    except (ValueError, OSError) as error:
        raise Place(label, key="model").error(str(error)) from None
    return _with_preset(text, path.name if file.model in built_in_names() else str(path), file.preset, label)


def _with_preset(text: str, model_label: str, preset: str | None, label: str) -> Model:
    try:
        return model_from_text(text, model_label, preset)
    except UnknownPresetError as error:
        raise Place(label, key="preset").error(error.problem) from None


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy made of what TOML could hold. None stands for a key that is left out."""
    if depth > _DEEPEST:
        raise Place("study").error("lists or tables are nested too deeply. Flatten them.")
    if isinstance(value, Mapping):
        return {
            str(key): item if key == "file" and is_frame(item) else _plain(item, depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise Place("study").error(f"holds a {type(value).__name__}. Use numbers, text, lists and dicts.")
