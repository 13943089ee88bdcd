"""From an entry of [uncertain] to a distribution."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep._errors import Place, suggest
from sweep.study._sampling import libraries
from sweep.study._sampling.discrete import Choice, Integer
from sweep.study._sampling.distributions import (
    Beta,
    Distribution,
    Exponential,
    Gamma,
    LogNormal,
    LogUniform,
    Normal,
    Triangular,
    Uniform,
)
from sweep.tables._dates import looks_like_date

Number = Callable[[Any, Place], float]
"""Reads a number as the study may write it."""

_CONTINUOUS = (Uniform, LogUniform, Triangular, Normal, LogNormal, Gamma, Exponential, Beta)
DISTRIBUTIONS: dict[str, type[Distribution]] = {kind.name: kind for kind in (*_CONTINUOUS, Integer, Choice)}
_LISTS = ("values", "weights")
_NEVER_DATES = ("sd", "sigma", "alpha", "beta", "scale")
_VALUE = {"type": ["number", "string"]}
_VALUE_OR_LIST = {"type": ["number", "string", "array"]}  # a list along the key's sets


def read_uniform(entry: Any, place: Place, number: Number) -> Distribution:
    if not isinstance(entry, list) or len(entry) != 2:
        raise place.error(f"should be [low, high], but is {str(entry)[:60]}.")
    return _checked(Uniform(*(number(end, place) for end in entry)), place)


def read_distribution(entry: Any, place: Place, number: Number) -> Distribution:
    if isinstance(entry, list) and len(entry) == 2:
        return read_uniform(entry, place, number)
    if not isinstance(entry, Mapping):
        raise place.error(
            f'should be [low, high] or a table such as {{ dist = "normal", mean = 1, sd = 0.1 }}, but is '
            f"{str(entry)[:60]}. A fixed value goes in [parameters], and a list of values in [grid]."
        )
    name = entry.get("dist")
    given = {key: value for key, value in entry.items() if key != "dist"}
    if isinstance(name, str) and name.startswith(libraries.SCIPY):
        _check_arguments(name, libraries.scipy_arguments(name, place), given, place)
        return _checked(libraries.FromScipy(name, _numbers(given, place, number)), place)
    if not isinstance(name, str) or name not in DISTRIBUTIONS:
        fault = 'has no dist = "..."' if name is None else f'unknown distribution "{name}"'
        raise place.error(f"{fault}. {suggest(str(name or ''), DISTRIBUTIONS)}")
    _check_arguments(name, DISTRIBUTIONS[name].arguments(), given, place)
    return _checked(DISTRIBUTIONS[name](**_numbers(given, place, number)), place)


def distribution_schemas() -> list[dict[str, Any]]:
    """Return the JSON schema of each distribution, with which an editor can check a study."""
    schemas = [
        {
            "type": "object",
            "properties": {"dist": {"const": name}}
            | {
                key: {"type": "array", "items": _VALUE} if key in _LISTS else _VALUE_OR_LIST
                for key in kind.arguments()
            },
            "required": ["dist", *(key for key, required in kind.arguments().items() if required)],
            "additionalProperties": False,
        }
        for name, kind in DISTRIBUTIONS.items()
    ]
    from_scipy = {"dist": {"type": "string", "pattern": r"^scipy\."}}
    return [*schemas, {"type": "object", "properties": from_scipy, "required": ["dist"]}]


def _numbers(given: Mapping[str, Any], place: Place, number: Number) -> dict[str, Any]:
    numbers: dict[str, Any] = {}
    for key, value in given.items():
        inside = place.at(f"{place.key}.{key}")
        if key in _NEVER_DATES and looks_like_date(value):
            raise inside.error("is a date, but a number is needed. Give a spread in the model's time unit.")
        if key not in _LISTS:
            numbers[key] = number(value, inside)
        elif isinstance(value, list):
            numbers[key] = tuple(number(item, inside) for item in value)
        else:
            raise inside.error(f"should be a list of numbers, but is {str(value)[:60]}.")
    return numbers


def _check_arguments(
    name: str, arguments: Mapping[str, bool], given: Mapping[str, Any], place: Place
) -> None:
    usage = ", ".join(key if required else f"{key} (optional)" for key, required in arguments.items())
    for key in given:
        if key not in arguments:
            raise place.error(f'"{name}" has no argument "{key}". It takes: {usage}.')
    for key, required in arguments.items():
        if required and key not in given:
            raise place.error(f'"{key}" is missing. "{name}" takes: {usage}.')


def _checked(distribution: Distribution, place: Place) -> Distribution:
    with np.errstate(all="ignore"):
        if fault := distribution.fault():
            raise place.error(fault)
        low, high = distribution.reach
        if not 0 < high - low < np.inf:
            raise place.error(
                f"{distribution} is too wide or too narrow to compute with. Check its arguments."
            )
    return distribution
