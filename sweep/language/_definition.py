"""A model read once: its text, and each form that the text takes on its way to a system."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep._element import array_of
from sweep._errors import Place, suggest
from sweep.language._inlining import inlined
from sweep.language._load import read_model_file, specify
from sweep.language._resolve import building, resolve
from sweep.language._schema import ModelFile
from sweep.language._specification import Specification
from sweep.language._system import System

_CALLER = "load_model"


@dataclass(frozen=True, eq=False)
class Definition:
    text: str  # which needs no other file
    label: str
    preset: str | None
    changes: Mapping[str, Mapping[str, Any]]  # the caller's, as a study's tables would hold them
    file: ModelFile
    specification: Specification
    system: System

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.changes.get("parameters", {})

    @property
    def initial(self) -> Mapping[str, Any]:
        return self.changes.get("initial", {})


@building()
def define(text: str, label: str, preset: str | None, changes: Mapping[str, Mapping[str, Any]]) -> Definition:
    file = read_model_file(text, label)
    original = specify(file, label, preset)
    changes = inlined({name: table for name, table in changes.items() if table}, Path(), _CALLER, original)
    spec = original.declaring(changes.get("parameters", {}), Place(_CALLER, "parameters"))
    for name in ("data", "parameters", "initial", "events"):
        spec = getattr(spec, f"with_{name}")(changes.get(name, {}), Place(_CALLER, name))
    system = resolve(spec)
    check_used(spec, original.parameters)
    return Definition(text, label, preset, changes, file, spec, system)


def check_used(spec: Specification, original: Collection[str], elsewhere: Collection[str] = ()) -> None:
    """Refuse a new parameter that nothing uses. It is a misspelt one, and would silently change nothing."""
    known = dict.fromkeys([*map(array_of, original), *spec.tables])
    used = {*elsewhere, *spec.used_names()}
    for name, parameter in spec.parameters.items():
        if array_of(name) not in known and array_of(name) not in used and name not in used:
            place = parameter.formula.source.place
            subject = f'"{name}" ' if elsewhere else ""  # a study's key need not be the name itself
            raise place.error(f"{subject}is not in the model, and nothing uses it. {suggest(name, known)}")
