"""Finding model files, and reading them into specifications."""

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kernels.expr import ZERO
from sweep._element import array_of
from sweep._errors import InputError, Place, suggest
from sweep._files import read_text, validate
from sweep.language._clock import read_clock
from sweep.language._equations import expand
from sweep.language._expressions.syntax import Node
from sweep.language._flows import Arrow
from sweep.language._grammar import Formula, Mention
from sweep.language._inlining import inlined, plain
from sweep.language._keys import Key, formulas_of, references
from sweep.language._schema import ModelFile
from sweep.language._sets import Scope
from sweep.language._specification import Specification, State
from sweep.language._text import as_toml, from_toml

MAX_STATES = 5000

_BUILT_IN = Path(__file__).with_name("builtin")
_UNSET = Formula(ZERO, Mention(Place(""), "0", (0, 1)))


class UnknownPresetError(InputError):
    """An error that also holds its bare message, for callers that know where the preset was asked for."""

    problem = ""


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def model_path(model: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """Return the file of a built-in model, or else the path, taken from `folder`."""
    if model in built_in_names():
        return _BUILT_IN / f"{model}.toml"
    path = folder / Path(model).expanduser()
    if isinstance(model, str) and not path.suffix and not path.is_file():
        advice = suggest(model, built_in_names())
        raise Place(model).error(f"is neither a built-in model nor a file. {advice}")
    return path


def read_model(model: str | os.PathLike[str] | Mapping[str, Any], folder: Path = Path()) -> tuple[str, str]:
    """Return the text of a model file that needs no other file, and what to call it in messages."""
    if isinstance(model, Mapping):
        data = {"name": "model"} | plain(model, Place("model"))
        return _as_text(inlined(data, folder, "model"), "model"), "model"
    if not isinstance(model, str | os.PathLike):
        raise Place("model").error(f"is a {type(model).__name__}. Give a built-in name, a path or a dict.")
    path = model_path(model, folder)
    label = path.name if model in built_in_names() else str(path)
    if _is_xml(path):
        from sweep.language._sbml.writing import model_text

        return model_text(path), label
    return self_contained(read_text(path), label, path.parent), label


def _is_xml(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(1024).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    return False


def self_contained(text: str, label: str, folder: Path) -> str:
    if "file" not in text:
        return text
    data = plain(_model_data(text, label), Place(label))
    whole = inlined(data, folder, label)
    return text if repr(whole) == repr(data) else _as_text(whole, label)


def _as_text(data: dict[str, Any], label: str) -> str:
    validate(ModelFile, data, label)
    try:
        return as_toml(data)
    except TypeError:
        raise Place(label).error("holds a data frame inside a list. Give it as a table's `file`.") from None


def _model_data(text: str, label: str) -> dict[str, Any]:
    data = from_toml(text, label)
    if "model" in data and "equations" not in data and "flows" not in data:
        raise Place(label).error(
            "is a study file. Give a model file, which has [equations], or a built-in name."
        )
    return data


def read_model_file(text: str, label: str) -> ModelFile:
    file = validate(ModelFile, _model_data(text, label), label)
    if not (file.equations or file.flows) and not (
        "equations" in file.model_fields_set and (file.parameters or file.define or file.data)
    ):
        raise Place(label, key="equations").error("is missing or empty. Add [equations] or [flows].")
    return file


def specify(file: ModelFile, label: str, preset: str | None) -> Specification:
    scope, states = _declared(file, label)
    infected = _listed(file.infected, states, scope, Place(label, key="infected"))
    signed = _listed(file.nonnegative or [], states, scope, Place(label, key="nonnegative"))
    tables = {"define": file.define, "equations": file.equations, "flows": file.flows}
    spec = Specification(
        file=label,
        name=file.name,
        states=dict.fromkeys(states, State(_UNSET, _UNSET)),
        infected=infected,
        nonnegative=None if file.nonnegative is None else signed,
        disease_free=formulas_of(file.disease_free, Place(label, "disease_free"), scope),
        description=file.description,
        source=file.source,
        time_unit=file.time_unit,
        scope=scope,
        written=tuple((name, k, _shown(v)) for name, table in tables.items() for k, v in table.items()),
    )
    spec = (
        spec.with_clock(read_clock(file.origin, None, spec, Place(label)))
        .with_parameters(file.parameters, Place(label, "parameters"))
        .with_data(file.data, Place(label, "data"))
        .with_initial(file.initial, Place(label, "initial"))
        .with_events(file.events, Place(label, "events"))
    )
    spec = replace(spec, states={name: _with_guess(name, spec) for name in states})
    presets = {name: _with_preset(spec, file, name) for name in file.presets}
    if preset is not None and preset not in presets:
        problem = f'the model has no preset "{preset}". {suggest(preset, presets)}'
        error = UnknownPresetError(*Place(label, "presets").error(problem).args)
        error.problem = problem
        raise error
    spec = spec if preset is None else presets[preset]
    spec = replace(spec, expand=partial(expand, file, label, states, infected)).expanded()
    uninfected = sorted(set(states).difference(infected))
    _check_members(spec.new_infections, infected, "listed in `infected`", Place(label, "new_infections"))
    _check_members(spec.disease_free, uninfected, "an uninfected state", Place(label, "disease_free"))
    return spec


def _shown(value: float | str) -> str:
    return " ".join(value.split()) if isinstance(value, str) else f"{value:.15g}"


def _with_preset(spec: Specification, file: ModelFile, name: str) -> Specification:
    changes, place = file.presets[name], Place(spec.file, f"presets.{name}")
    known = [each for each, role in spec.scope.roles.items() if role == "parameter"]
    named = [spec.scope.spelling(node.value) for node in references(changes.parameters, place)]
    _check_members(named, known, "a parameter", place)
    return spec.with_parameters(changes.parameters, place).with_initial(changes.initial, place)


def _with_guess(name: str, spec: Specification) -> State:
    state, place = spec.states[name], Place(spec.file, "initial", name)
    if state.initial is _UNSET:
        raise place.error(f"is missing. Every state needs an initial value, such as {name} = 0.")
    if state.guess is not _UNSET or name in spec.infected:
        return state
    if name not in spec.disease_free:
        raise place.error(
            "starts at an equilibrium, which may depend on the population's size. Say where to look for it, "
            f'as in {{ value = "{state.initial.text}", guess = "N" }}.'
        )
    return replace(state, guess=spec.disease_free[name])


def _declared(file: ModelFile, label: str) -> tuple[Scope, tuple[str, ...]]:
    """Return the model's names, and its states in order."""
    nodes = {
        table: references(getattr(file, table), Place(label, table))
        for table in ("equations", "parameters", "data", "define", "initial")
    }
    nodes["flows"] = [node for key in file.flows for node in Arrow(key, Place(label, "flows")).nodes]
    homes: dict[str, str] = {}
    for table in ("equations", "flows", "parameters", "data", "define"):
        for node in nodes[table]:
            if (home := homes.setdefault(node.value, table)) != table and table != "flows":
                raise node.source.place.error(f"is also in [{home}]. Rename one of the two.")
    moving = [*nodes["equations"], *nodes["flows"]]
    names = list(dict.fromkeys(node.value for node in moving))
    scope = Scope().with_sets(file.sets, Place(label, "sets"))
    started = [node for node in nodes["initial"] if homes.get(node.value) in ("equations", "flows")]
    scope = scope.declaring([*moving, *started], "state")
    scope = scope.declaring([*nodes["parameters"], *nodes["data"]], "parameter")
    scope = scope.declaring(nodes["define"], "definition")
    if file.flows:
        names = _in_order_of(nodes["initial"], names, nodes["flows"], scope)
    if sum(math.prod(scope.arrays[name].shape) if name in scope.arrays else 1 for name in names) > MAX_STATES:
        raise Place(label, "equations").error(f"has over {MAX_STATES} states, the limit. Merge some groups.")
    elements = (scope.arrays[name].elements if name in scope.arrays else (name,) for name in names)
    return scope, tuple(element for each in elements for element in each)


def _in_order_of(
    initial: Sequence[Node], states: Collection[str], ends: Sequence[Node], scope: Scope
) -> list[str]:
    order = dict.fromkeys(scope.spelling(node.value) for node in initial)
    for node in ends:
        if node.value not in order:
            advice = suggest(node.value, order) if order else ""
            raise node.source.error(f'"{node.value}" is not in [initial], so it is not a state. {advice}')
    return [name for name in dict.fromkeys([*order, *states]) if scope.roles.get(name) == "state"]


def _listed(keys: Iterable[str], states: Collection[str], scope: Scope, place: Place) -> tuple[str, ...]:
    names = [name for key in keys for name in Key(key, place, scope).elements]
    _check_members(names, states, "a state", place)
    if len(set(names)) < len(names):
        raise place.error("lists a state twice. Remove the repeat.")
    return tuple(names)


def _check_members(names: Iterable[str], known: Collection[str], kind: str, place: Place) -> None:
    members = frozenset(known)
    for name in names:
        if name not in members:
            advice = suggest(array_of(name), dict.fromkeys(map(array_of, known)))
            raise place.at(place.key or name).error(f'"{name}" is not {kind}. {advice}')
