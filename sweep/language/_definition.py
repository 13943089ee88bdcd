"""A model read once: its text, and each form that the text takes on its way to a system."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from sweep._errors import Place, suggest
from sweep.language._load import read_model_file, specify
from sweep.language._resolve import resolve
from sweep.language._schema import ModelFile
from sweep.language._specification import Specification
from sweep.language._system import System


@dataclass(frozen=True, eq=False)
class Definition:
    text: str
    label: str
    preset: str | None
    parameters: Mapping[str, Any]  # the caller's changes
    initial: Mapping[str, Any]
    file: ModelFile
    specification: Specification
    system: System


def define(
    text: str, label: str, preset: str | None, parameters: Mapping[str, Any], initial: Mapping[str, Any]
) -> Definition:
    file = read_model_file(text, label)
    spec = (
        specify(file, label, preset)
        .with_parameters(parameters, Place("load_model", "parameters"))
        .with_initial(initial, Place("load_model", "initial"))
    )
    system = resolve(spec)
    check_used(spec, file.parameters)
    return Definition(text, label, preset, dict(parameters), dict(initial), file, spec, system)


def check_used(spec: Specification, original: Collection[str], elsewhere: Collection[str] = ()) -> None:
    """A new parameter that nothing uses is a misspelt one, and would silently change nothing."""
    formulas = [each.formula for each in spec.parameters.values()] + [s.initial for s in spec.states.values()]
    used = {*elsewhere, *(name for formula in formulas for name in formula.names)}
    for name, parameter in spec.parameters.items():
        if name not in original and name not in used:
            place = parameter.formula.source.place
            subject = f'"{name}" ' if elsewhere else ""  # a study's key need not be the name itself
            raise place.error(f"{subject}is not in the model, and nothing uses it. {suggest(name, original)}")
