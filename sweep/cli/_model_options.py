"""The arguments with which a command names a model and changes its values."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from sweep._errors import InputError, Place

if TYPE_CHECKING:
    from sweep.model._model import Model

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name, or a model file.")]
Preset = Annotated[str | None, typer.Option("--preset", metavar="P", help="One of the model's presets.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or an initial value. Repeatable."),
]


def chosen_model(name: str, preset: str | None, settings: list[str] | None) -> "Model":
    from sweep._element import array_of
    from sweep.model._model import load_model

    model = load_model(name, preset)
    parameters: dict[str, str] = {}
    initial: dict[str, str] = {}
    for setting in settings or ():
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals and value):
            raise Place("--set").error(f'expected NAME=VALUE, such as b=0.5, not "{setting}".')
        if key in parameters or key in initial:
            raise Place("--set", key=key).error("is set twice. Keep one.")
        (initial if array_of(key) in map(array_of, model.states) else parameters)[key] = value
    try:
        return load_model(name, preset, parameters=parameters, initial=initial) if settings else model
    except InputError as error:
        raise InputError(re.sub(r"^load_model: \[\w+\]", "--set", str(error))) from None
