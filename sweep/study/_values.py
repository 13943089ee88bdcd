"""Ranges, lists and distributions in a study file, as numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep._errors import Place, suggest
from sweep.language._grammar import constant
from sweep.study._sampling.distributions import DISTRIBUTIONS, Distribution, Uniform
from sweep.study._schema import RangeTable


@dataclass(frozen=True)
class Span:
    """The values that a varied parameter can take."""

    low: float
    high: float
    place: Place
    remedy: str = ""
    is_known: bool = True


def read_interval(entry: Any, place: Place) -> Distribution:
    if not isinstance(entry, list) or len(entry) != 2:
        raise place.error(f"should be [low, high], but is {str(entry)[:60]}.")
    return _checked(Uniform(*(constant(end, place) for end in entry)), place)


def read_distribution(entry: Any, place: Place) -> Distribution:
    if isinstance(entry, list) and len(entry) == 2:
        return read_interval(entry, place)
    if not isinstance(entry, Mapping):
        raise place.error(
            f'should be [low, high] or a table such as {{ dist = "normal", mean = 1, sd = 0.1 }}, but is '
            f"{str(entry)[:60]}. A fixed value goes in [parameters], and a list of values in [grid]."
        )
    name = entry.get("dist")
    if not isinstance(name, str) or name not in DISTRIBUTIONS:
        fault = 'has no dist = "..."' if name is None else f'unknown distribution "{name}"'
        raise place.error(f"{fault}. {suggest(str(name or ''), DISTRIBUTIONS)}")
    given = {key: value for key, value in entry.items() if key != "dist"}
    _check_arguments(name, given, place)
    numbers = {key: constant(value, place.at(f"{place.key}.{key}")) for key, value in given.items()}
    return _checked(DISTRIBUTIONS[name](**numbers), place)


def _check_arguments(name: str, given: Mapping[str, Any], place: Place) -> None:
    arguments = DISTRIBUTIONS[name].arguments()
    usage = ", ".join(key if required else f"{key} (optional)" for key, required in arguments.items())
    for key in given:
        if key not in arguments:
            raise place.error(f'a {name} has no argument "{key}". It takes: {usage}.')
    for key, required in arguments.items():
        if required and key not in given:
            raise place.error(f'"{key}" is missing. A {name} takes: {usage}.')


def _checked(distribution: Distribution, place: Place) -> Distribution:
    if fault := distribution.fault():
        raise place.error(fault)
    with np.errstate(all="ignore"):
        low, high = distribution.reach
        if not 0 < high - low < np.inf:
            raise place.error(
                f"{distribution} is too wide or too narrow to compute with. Check its arguments."
            )
    return distribution


def read_values(entry: Sequence[float | str] | RangeTable, place: Place) -> np.ndarray:
    """A list or a range, without repeats."""
    if isinstance(entry, RangeTable):
        values = _spaced(entry, place)
    else:
        values = np.array([constant(item, place) for item in entry])
    if not values.size:
        raise place.error("is empty. Give at least one value.")
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise place.error(f"has the value {distinct[counts.argmax()]:g} more than once. Give each once.")
    values.flags.writeable = False
    return values


def _spaced(entry: RangeTable, place: Place) -> np.ndarray:
    start, stop = constant(entry.start, place), constant(entry.stop, place)
    if entry.num == 1 and start != stop:
        raise place.error("num = 1 cannot hold both start and stop. Raise num, or write a list of one value.")
    if entry.log and min(start, stop) <= 0:
        raise place.error("log = true needs start and stop above 0. To include 0, list the values.")
    if not np.isfinite(stop - start):
        raise place.error("start and stop are too far apart to compute with. Check them.")
    values = (np.geomspace if entry.log else np.linspace)(start, stop, entry.num)
    # 0.15 rather than 0.15000000000000002, so that result.sel(u=0.15) finds it.
    noise = 16 * np.spacing(values if entry.log else max(abs(start), abs(stop)))
    tidy = np.where(abs(values) <= noise, 0.0, [float(f"{value:.11e}") for value in values.tolist()])
    values[1:-1] = np.where(abs(tidy - values) <= noise, tidy, values)[1:-1]
    return values
