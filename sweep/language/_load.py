"""Finding model files, and reading them into specifications."""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from sweep._errors import InputError, Place, suggest
from sweep._files import parse_toml, validate
from sweep.language._grammar import Formula, constant, parse
from sweep.language._schema import ModelFile, ParameterTable, StateTable
from sweep.language._specification import Parameter, Specification, State, check_name

MAX_STATES = 2000

_BUILT_IN = Path(__file__).with_name("builtin")


class UnknownPresetError(InputError):
    """Holds its message apart too, for callers that know where the preset was asked for."""

    problem = ""


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def model_path(model: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file of a built-in model, or else the path, taken from `folder`."""
    if model in built_in_names():
        return _BUILT_IN / f"{model}.toml"
    path = folder / Path(model).expanduser()
    if isinstance(model, str) and not path.suffix and not path.is_file():
        advice = suggest(model, built_in_names())
        raise Place(model).error(f"is neither a built-in model nor a file. {advice}")
    return path


def read_model_file(text: str, label: str) -> ModelFile:
    data = parse_toml(text, label)
    if "model" in data and "equations" not in data:
        raise Place(label).error(
            "is a study file. Give a model file, which has [equations], or a built-in name."
        )
    return validate(ModelFile, data, label)


def specify(file: ModelFile, label: str, preset: str | None) -> Specification:
    _check_names(file, label)
    spec = Specification(
        file=label,
        name=file.name,
        states={name: _state(name, file, label) for name in file.equations},
        parameters={k: _parameter(v, Place(label, "parameters", k)) for k, v in file.parameters.items()},
        definitions=_formulas(file.define, Place(label, "define")),
        infected=tuple(file.infected),
        nonnegative=None if file.nonnegative is None else tuple(file.nonnegative),
        new_infections=_formulas(file.new_infections, Place(label, "new_infections")),
        disease_free=_formulas(file.disease_free, Place(label, "disease_free")),
        description=file.description,
        source=file.source,
        time_unit=file.time_unit,
    )
    presets = {}
    for name, changes in file.presets.items():
        place = Place(label, f"presets.{name}")
        _check_members(changes.parameters, file.parameters, "a parameter", place)
        presets[name] = spec.with_parameters(changes.parameters, place).with_initial(changes.initial, place)
    if preset is not None and preset not in presets:
        problem = f'the model has no preset "{preset}". {suggest(preset, presets)}'
        error = UnknownPresetError(*Place(label, "presets").error(problem).args)
        error.problem = problem
        raise error
    return spec if preset is None else presets[preset]


def _formulas(table: Mapping[str, object], place: Place) -> dict[str, Formula]:
    return {name: parse(value, place.at(name)) for name, value in table.items()}


def _parameter(entry: float | str | ParameterTable, place: Place) -> Parameter:
    if not isinstance(entry, ParameterTable):
        return Parameter(parse(entry, place))
    low = -math.inf if entry.min in (None, -math.inf) else constant(entry.min, place)
    high = math.inf if entry.max in (None, math.inf) else constant(entry.max, place)
    if low > high:
        raise place.error(f"min {low:g} is above max {high:g}. Swap them.")
    return Parameter(parse(entry.value, place), entry.unit, entry.description, low, high)


def _state(name: str, file: ModelFile, label: str) -> State:
    place = Place(label, "initial", name)
    if name not in file.initial:
        raise place.error(f"is missing. Every state needs an initial value, such as {name} = 0.")
    entry = file.initial[name]
    entry = entry if isinstance(entry, StateTable) else StateTable(value=entry)
    equation = parse(file.equations[name], Place(label, "equations", name))
    return State(equation, parse(entry.value, place), entry.unit, entry.description)


def _check_names(file: ModelFile, label: str) -> None:
    if len(file.equations) > MAX_STATES:
        raise Place(label, "equations").error(f"has over {MAX_STATES} states, the limit. Merge some groups.")
    homes: dict[str, str] = {}
    for table in ("equations", "parameters", "define"):
        for name in getattr(file, table):
            check_name(name, Place(label, table, name))
            if homes.setdefault(name, table) != table:
                raise Place(label, table, name).error(f"is also in [{homes[name]}]. Rename one of the two.")
    for key, names in (("infected", file.infected), ("nonnegative", file.nonnegative or [])):
        _check_members(names, file.equations, "a state", Place(label, key=key))
        if len(set(names)) < len(names):
            raise Place(label, key=key).error("lists a state twice. Remove the repeat.")
    uninfected = [name for name in file.equations if name not in file.infected]
    _check_members(file.initial, file.equations, "a state", Place(label, "initial"))
    _check_members(file.new_infections, file.infected, "listed in `infected`", Place(label, "new_infections"))
    _check_members(file.disease_free, uninfected, "an uninfected state", Place(label, "disease_free"))


def _check_members(names: Iterable[str], known: Collection[str], kind: str, place: Place) -> None:
    for name in names:
        if name not in known:
            raise place.at(place.key or name).error(f'"{name}" is not {kind}. {suggest(name, known)}')
