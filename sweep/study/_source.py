"""Everything that a study is made from, read once, so that the rest needs no file system."""

import hashlib
import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep._element import array_of
from sweep._errors import Place
from sweep._files import parse_toml, read_text, validate
from sweep.language._clock import read_clock
from sweep.language._definition import Definition
from sweep.language._inlining import inlined, plain
from sweep.language._load import UnknownPresetError, read_model
from sweep.language._specification import Specification
from sweep.model._model import Model, definition_of, model_from_text
from sweep.study._observing.reading import inlined_observations
from sweep.study._sampling import libraries
from sweep.study._sampling.choice import check_design_table
from sweep.study._sampling.designs import TableDesign
from sweep.study._sampling.origin import origin_of_draws
from sweep.study._sampling.walks import RandomWalk, inherited, is_walk, read_walks, written_out
from sweep.study._schema import ModelChoice, StudyFile
from sweep.study._table import read_table, table_design, with_fitted
from sweep.tables._keys import FILE_KEYS, is_frame

_DEEPEST = 8
_VALUE_TABLES = ("parameters", "data")


@dataclass(frozen=True, eq=False)
class Source:
    data: dict[str, Any]
    """The study as it was given, with the content of its tables in place of their files."""
    text: str
    label: str
    file: StudyFile
    model: Model
    seed: int
    table: TableDesign | None = None
    seed_was_drawn: bool = False
    reads_dates: bool = True
    """Results from before dates were known took "2021-04-11" as a subtraction."""
    walks: tuple[RandomWalk, ...] = ()
    """`file` has these written out, and `data` has them as they were given."""

    @property
    def definition(self) -> Definition:
        return definition_of(self.model)

    @cached_property
    def specification(self) -> Specification:
        """The model with the study's sets, clock and new arrays, but none of its values yet."""
        file, label = self.file, self.label
        spec = self.definition.specification.with_sets(file.sets, Place(label, "sets"))
        if file.solver:
            spec = spec.with_clock(
                read_clock(file.solver.origin, file.solver.t_start, spec, Place(label, "solver"))
            )
        tables = {name: getattr(file, name) for name in (*_VALUE_TABLES, "uncertain", "schedule", "grid")}
        for name, keys in (tables | {"policy": file.policy.controls if file.policy else ()}).items():
            spec = spec.declaring(keys, Place(label, name))
        return spec

    def document(self) -> str:
        """JSON from which `from_document` rebuilds all but the rows of a table."""
        table = self.table and {"names": self.table.names, "rows": self.table.n, "sha256": self.table.digest}
        if table and self.table and self.table.cautions:
            table["cautions"] = self.table.cautions
        model = {
            "text": self.definition.text,
            "label": self.definition.label,
            "preset": self.definition.preset,
        }
        parts = {"text": self.text, "label": self.label, "model": model, "seed": self.seed, "table": table}
        return json.dumps({"study": self.data, **parts, "dates": self.reads_dates})

    def fingerprint(self) -> str:
        """What decides the result, but for a drawn seed: not comments, descriptions or where files lie."""
        notes = {"__all__": {"description"}}
        ignored = {"model": True, "description": True, "design": {"columns", *FILE_KEYS}}
        ignored |= {"scenarios": True, "events": True} | dict.fromkeys(
            (*_VALUE_TABLES, "initial", "outputs"), notes
        )
        study = self.file.model_dump(exclude=ignored, exclude_defaults=True)  # type: ignore[arg-type]
        if study.get("fit", {}).pop("max_time", None) and not study["fit"]:  # more time continues a fit
            del study["fit"]
        # In these, a key with its default value may undo another value.
        amending = {"scenarios": notes, "events": notes}
        study |= self.file.model_dump(include=set(amending), exclude=amending, exclude_unset=True)
        parts = [
            study,
            self.definition.file.model_dump(exclude_defaults=True),
            self.table and [self.table.names, self.table.digest],
        ]
        return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def from_path(path: Path) -> Source:
    text = read_text(path)
    return _gather(plain(parse_toml(text, str(path)), Place(str(path))), text, str(path), path.parent, None)


def from_mapping(mapping: Mapping[str, Any]) -> Source:
    """`model` may be a dict here, or a Model, whose own changes then come before the study's."""
    model, label = mapping.get("model"), "study"
    mapping = _with_plain_distributions(mapping, Place(label, "uncertain"))
    mapping = {k: v if k == "model" else _with_lists(v, (k,)) for k, v in mapping.items()}
    if isinstance(model, Mapping):
        given = read_model(model)
        return _gather(plain({**mapping, "model": given[1]}, Place(label)), "", label, Path(), given)
    if not isinstance(model, Model):
        return _gather(plain(mapping, Place(label)), "", label, Path(), None)
    own = definition_of(model)
    data = plain({"preset": own.preset, **mapping, "model": own.label}, Place(label))
    return _gather(_after_changes(own, data), "", label, Path(), (own.text, own.label))


def _with_lists(value: Any, path: tuple[Any, ...]) -> Any:
    """A pandas Series is a list, except where it is a table, or where its labels might be a set's."""
    if isinstance(value, Mapping) and len(path) < _DEEPEST:
        return {key: _with_lists(item, (*path, key)) for key, item in value.items()}
    if not is_frame(value) or value.ndim > 1 or path[-1] == "file":
        return value
    is_table = path[-2:-1] in (("sets",), ("parameters",), ("initial",), ("data",))
    may_be_labelled = (
        path[0] not in ("grid", "schedule", "solver", "thresholds") and value.index.dtype.kind == "O"
    )
    return value if is_table or may_be_labelled else value.to_numpy()


def _after_changes(model: Definition, data: dict[str, Any]) -> dict[str, Any]:
    """Keep those of the model's changes that the study does not replace."""

    def elements(key: str) -> set[str]:
        return set(model.specification.elements(key, Place("study", key=key)))

    merged = dict(data)
    for table, changes in model.changes.items():
        if not isinstance(own := data.get(table, {}), dict):
            continue
        rivals = [data.get(each) for each in (_VALUE_TABLES if table in _VALUE_TABLES else [table])]
        later = [key for each in rivals if isinstance(each, dict) and table != "events" for key in each]
        kept = {
            key: value
            for key, value in changes.items()
            if key in own
            or not any(array_of(k) == array_of(key) and elements(key) <= elements(k) for k in later)
        }
        merged[table] = kept | own
    return merged


def from_document(document: str, rows: Mapping[str, np.ndarray] | None, reads_dates: bool = True) -> Source:
    parts = json.loads(document)
    data, label, seed, table = parts["study"], parts["label"], parts["seed"], None
    if stored := parts["table"]:
        names, cautions = tuple(stored["names"]), tuple(stored.get("cautions", ()))
        table = TableDesign(
            n=stored["rows"],
            seed=seed,
            columns=names,
            digest=stored["sha256"],
            values=None,
            fit_cautions=cautions,
        )
    if table and rows is not None:
        table = table_design({name: rows[name] for name in table.names}, seed, cautions)
        if table.digest != stored["sha256"]:
            raise Place(label, "design", "file").error(
                "the table's stored rows were sorted, filtered or changed. Use the whole result."
            )
    model = model_from_text(**parts["model"])
    file = validate(StudyFile, data, label)
    return _with_walks(Source(data, parts["text"], label, file, model, seed, table, reads_dates=reads_dates))


def _with_walks(source: Source) -> Source:
    if not any(map(is_walk, source.file.uncertain.values())):
        return source
    walks = read_walks(source.file, source.specification, source.label)
    return replace(
        source, file=validate(StudyFile, written_out(source.data, walks), source.label), walks=walks
    )


def _with_walks_of(source: Source, fit_document: str) -> Source:
    """Define the random walks whose steps a fit's draws hold."""
    if not any(map(is_walk, json.loads(fit_document)["study"]["uncertain"].values())):
        return source
    fit, label = from_document(fit_document, None), source.label
    data = inherited(
        source.data, source.file, source.specification, fit.walks, fit.specification.clock, label
    )
    return _with_walks(replace(source, data=data, file=validate(StudyFile, data, label)))


def _gather(
    data: dict[str, Any], text: str, label: str, folder: Path, given: tuple[str, str] | None
) -> Source:
    if "model" not in data and data.keys() & {"equations", "flows"}:
        raise Place(label).error(f"is a model file. Give a study file, which `sweep init {label}` can write.")
    if "model" not in data:  # perhaps because it is misspelt, which the whole schema can tell
        validate(StudyFile, data, label)
    choice = validate(ModelChoice, {key: data[key] for key in ModelChoice.model_fields if key in data}, label)
    model = _with_preset(*(given or _read_model(choice.model, folder, label)), choice.preset, label)
    original = definition_of(model).specification
    data, frame = _without_frame(inlined(data, folder, label, original))
    file = validate(StudyFile, data, label)
    check_design_table(file, label)
    if file.observations:
        data = data | {
            "observations": inlined_observations(file, original.scope, folder, label, original.time_unit)
        }
        file = validate(StudyFile, data, label)
    seed = secrets.randbits(31) if file.seed is None else file.seed
    _check_storable(data, label)
    source = _with_walks(Source(data, text, label, file, model, seed, seed_was_drawn=file.seed is None))
    if file.design is None or file.design.method != "table":
        return source
    origin = origin_of_draws(file.design.file, folder, Place(label, "design", "file"))
    if origin.fit_document:
        source = _with_walks_of(source, origin.fit_document)
    spec = source.specification.with_parameters(source.file.parameters, Place(label, "parameters"))
    spec = with_fitted(spec, source.file, origin.fit_document, Place(label, "design"))
    table = file.design if frame is None else file.design.model_copy(update={"file": frame})
    return replace(source, table=table_design(read_table(table, folder, spec, label), seed, origin.cautions))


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


def _read_model(name: str, folder: Path, label: str) -> tuple[str, str]:
    try:
        return read_model(name.replace("\\", "/"), folder)
    except (ValueError, OSError) as error:
        raise Place(label, key="model").error(str(error)) from None


def _with_preset(text: str, model_label: str, preset: str | None, label: str) -> Model:
    try:
        return model_from_text(text, model_label, preset)
    except UnknownPresetError as error:
        raise Place(label, key="preset").error(error.problem) from None


def _check_storable(data: dict[str, Any], label: str) -> None:
    for table, content in data.items():
        try:
            json.dumps(content)
        except TypeError:
            raise Place(label, table).error("holds a data frame where no `file` goes. Use a list.") from None
