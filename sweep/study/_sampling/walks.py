"""Random walks in [uncertain]. Each is written out as normal steps, and a formula that joins them."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep._element import array_of, has_indices
from sweep._errors import Place, SweepWarning, suggest
from sweep.language._clock import Clock
from sweep.language._grammar import constant
from sweep.language._specification import Specification
from sweep.study._changes import FORMULA_TABLES, words_in
from sweep.study._schema import StudyFile
from sweep.tables._steps import CalendarStep
from sweep.tables._units import DAYS_IN, period_named

_KEYS = ("dist", "every", "sd", "keep")
_MOST_STEPS = 400
_STANDARD_NORMAL = {"dist": "normal", "mean": 0, "sd": 1}


@dataclass(frozen=True)
class RandomWalk:
    name: str
    times: tuple[float, ...]  # of its start, where it is 0, and of the end of each step
    sd: str
    keep: str

    @property
    def added_names(self) -> tuple[str, str, str]:
        """The names of its set, of its steps in units of `sd`, and of its values after each step."""
        return f"{self.name}_knot", f"{self.name}_step", f"{self.name}_at"

    @property
    def steps_key(self) -> str:
        return "{1}[{0}]".format(*self.added_names)

    def tables(self) -> dict[str, dict[str, Any]]:
        """The entries of a study that define it, with every step at 0."""
        knot, step, at = self.added_names
        count, parameters = len(self.times) - 1, dict[str, Any]({self.steps_key: 0, f"{at}[{knot}]": 0})
        for k in range(1, count + 1):
            parameters[f"{at}[{k}]"] = (
                f"({self.keep}) * {at}[{k - 1}] + " * (k > 1) + f"({self.sd}) * {step}[{k}]"
            )
        values, spans = ["0", *(f"{at}[{k}]" for k in range(1, count + 1))], np.diff(self.times).tolist()
        slopes = [f"({values[k + 1]} - {values[k]}) / {span!r}" for k, span in enumerate(spans)]
        # Before its start and after its end it is flat.
        pieces = (["0", *values], ["0", *slopes, "0"], ["0", *(f"({time!r})" for time in self.times)])
        base, slope, start = (_by_time(each, self.times) for each in pieces)
        return {
            "sets": {knot: count},
            "parameters": parameters | {self.name: f"{base} + {slope} * (t - {start})"},
        }


def _by_time(pieces: Sequence[str], edges: Sequence[float]) -> str:
    """A formula that takes the next of `pieces` at each of `edges`."""
    if not edges:
        return pieces[0]
    half = len(edges) // 2
    earlier, later = (
        _by_time(pieces[: half + 1], edges[:half]),
        _by_time(pieces[half + 1 :], edges[half + 1 :]),
    )
    return f"where(t < {edges[half]!r}, {earlier}, {later})"


def read_walks(file: StudyFile, spec: Specification, label: str) -> tuple[RandomWalk, ...]:
    entries = {name: entry for name, entry in file.uncertain.items() if is_walk(entry)}
    return tuple(_walk(k, entry, file, spec, Place(label, "uncertain", k)) for k, entry in entries.items())


def is_walk(entry: object) -> bool:
    return isinstance(entry, Mapping) and entry.get("dist") == "random_walk"


def written_out(data: dict[str, Any], walks: Sequence[RandomWalk]) -> dict[str, Any]:
    """The content of a study, with the steps of each walk in its place in [uncertain]."""
    steps = {each.name: (each.steps_key, _STANDARD_NORMAL) for each in walks}
    uncertain = dict(steps.get(name, (name, entry)) for name, entry in data["uncertain"].items())
    return _with_tables(data, walks) | {"uncertain": uncertain}


def inherited(
    data: dict[str, Any],
    file: StudyFile,
    spec: Specification,
    walks: Sequence[RandomWalk],
    clock: Clock,
    label: str,
) -> dict[str, Any]:
    """The content of a study whose table is a fit, with that fit's walks. `clock` is the fit's.

    A study that gives such a parameter a value of its own keeps that, as does one that leaves out its steps.
    """
    assert file.design
    own, columns, taken = _given_names(file), file.design.columns, []
    used = words_in(file.model_dump(include={*FORMULA_TABLES, "outputs", "scenarios"})) | {*spec.parameters}
    for walk in walks:
        is_read = columns is None or walk.added_names[1] in map(array_of, columns)
        if walk.name in own or walk.name not in used or not is_read:
            continue
        place = Place(label, "design", "file")
        _check_names(walk, file, spec, place)
        if clock.calendar and (calendar := spec.clock.calendar):
            moments = clock.calendar.dates(walk.times).tolist()
            walk = replace(walk, times=tuple(calendar.times(moments).tolist()))
        if (
            file.solver
            and spec.clock.time(file.solver.t_end, Place(label, "solver", "t_end")) > walk.times[-1]
        ):
            last = spec.clock.describe(walk.times[-1])
            warnings.warn(
                f"{place}: the random walk {walk.name} of this fit ends at {last}, and is held from there, "
                "which understates the uncertainty. Fit with this study's t_end.",
                SweepWarning,
                stacklevel=2,
            )
        taken.append(walk)
    return _with_tables(data, taken)


def _with_tables(data: dict[str, Any], walks: Sequence[RandomWalk]) -> dict[str, Any]:
    for walk in walks:
        data = data | {name: {**data.get(name, {}), **entries} for name, entries in walk.tables().items()}
    return data


def _walk(
    name: str, entry: Mapping[str, Any], file: StudyFile, spec: Specification, place: Place
) -> RandomWalk:
    for key in sorted(entry.keys() - _KEYS):
        raise place.error(f'a random_walk has no "{key}". {suggest(key, _KEYS)}')
    for key in ("every", "sd"):
        if key not in entry:
            raise place.error(f'a random_walk needs {key}, as in every = "3 months", sd = 0.2.')
    if has_indices(name):
        raise place.error("a random walk cannot be an array. Give each element a walk of its own name.")
    if name in _given_names(file.model_copy(update={"uncertain": {}})):
        raise place.error(f'"{name}" is also given a value elsewhere in this study. Keep one of them.')
    if file.fit.method == "best":
        raise place.error(
            'a random walk is a prior, and [fit] method = "best" heeds none, so it would follow the noise. '
            'Use method = "posterior".'
        )
    if file.solver is None:
        raise place.error("a random walk needs a span of time. Add [solver] with t_end.")
    sd, keep = entry["sd"], entry.get("keep", 1)
    for key, value, most in (("sd", sd, math.inf), ("keep", keep, 1)):
        if isinstance(value, bool) or not (
            isinstance(value, str) or (isinstance(value, int | float) and 0 <= value <= most)
        ):
            allowed = "from 0 to 1" if most == 1 else "that is not negative"
            raise place.error(f"{key} is {value!r}. Give a number {allowed}, or the name of a parameter.")
    end = spec.clock.time(file.solver.t_end, Place(place.file, "solver", "t_end"))
    walk = RandomWalk(name, _times(entry["every"], end, spec, place), str(sd), str(keep))
    _check_names(walk, file, spec, place)
    return walk


def _times(every: object, end: float, spec: Specification, place: Place) -> tuple[float, ...]:
    """Steps from the start of the run, until one reaches its end. Months follow the calendar, if any."""
    start, calendar, step = spec.clock.start, spec.clock.calendar, CalendarStep.parse(every)
    if step is None:
        length = constant(every, place)
    elif calendar or (unit := period_named(spec.time_unit)):
        length = step.days / (calendar.days if calendar else DAYS_IN[unit or ""])
    else:
        raise place.error(f'every = "{step}" needs a model with a time_unit such as "day". Or give a number.')
    if not length > 0 or (end - start) / length > _MOST_STEPS:
        raise place.error(f"every must be above 0, and give at most {_MOST_STEPS} steps. Make it longer.")
    counts = np.arange(max(math.ceil((end - start) / length), 0) + 2)
    times = start + length * counts
    if step and step.months and calendar:
        first = calendar.dates([start])[0].item()
        times = calendar.times(step.after(first, count) for count in counts.tolist())
    return tuple(times[: max(int(np.searchsorted(times, end - 1e-9 * length)), 1) + 1].tolist())


def _given_names(file: StudyFile) -> set[str]:
    controls = file.policy.controls if file.policy else ()
    tables = (file.parameters, file.data, file.schedule, file.grid, file.uncertain, controls)
    return {array_of(key) for table in tables for key in table}


def _check_names(walk: RandomWalk, file: StudyFile, spec: Specification, place: Place) -> None:
    known = {
        *_given_names(file),
        *spec.scope.sets,
        *map(array_of, (*spec.parameters, *spec.definitions, *spec.states)),
    }
    for name in known.intersection(walk.added_names):
        raise place.error(f'the random walk {walk.name} needs the name "{name}". Rename one of them.')
