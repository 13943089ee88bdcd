"""The names in a study: each has one role, is used, and is free to use in the result."""

import re
import unicodedata
from collections.abc import Collection, Mapping

from sweep._errors import Place
from sweep.language._sets import array_of
from sweep.study._scenarios import SCENARIO
from sweep.study._schema import StudyFile
from sweep.study._stored_outputs import StoredOutput

# Names that depend on an output's, such as X_mean, are checked where the analysis is planned.
IN_EVERY_RESULT = (
    *("sample", "time", "quantile", "factor", "factor2"),
    *("status", "status_count", "status_code", "method", "method_count", "method_code"),
)
_IN_POLICY_RESULT = re.compile(
    r"objective(_check(_conf)?)?|interval(_start|_end)?|search_status|bistable_fraction|held_out"
    r"|local_(objective|optimum)"
    r"|requirement(_(wanted|reached|quantile|check|check_low|check_high))?"
)
_LONGEST_NAME = 200  # bytes; NetCDF allows 256, and the analysis adds suffixes


def check_roles(roles: Collection[Mapping[str, Place]]) -> None:
    """A parameter can be uncertain, on the grid, scheduled, measured or a control, but only one of them."""
    first: dict[str, Place] = {}
    for role in roles:
        for name, place in role.items():
            if other := first.get(name):
                raise place.error(f'"{name}" is also in {table_of(other)}. Keep it in one of them.')
            first[name] = place


def table_of(place: Place) -> str:
    return f"[{place.table}]" if place.table else place.file


def check_stored_names(
    inputs: Mapping[str, Place],
    stored: Mapping[str, StoredOutput],
    dates: Mapping[str, str],
    file: StudyFile,
    label: str,
) -> None:
    outputs = {name: Place(label, "outputs", name) for name in stored}
    for name, place in outputs.items():
        if name in inputs:
            raise place.error(f'the result stores the parameter "{name}" under this name. Rename the output.')
    dimensions = _set_dimensions(stored, inputs.keys() | outputs.keys(), label)
    for name, place in {**inputs, **outputs, **dimensions}.items():
        if (
            name in (*IN_EVERY_RESULT, *dates.values())
            or (name == SCENARIO and file.scenarios)
            or _is_in_policy_result(name, outputs, file)
        ):
            alias = (
                "" if name not in inputs else f', or vary a new name: {name} = "my_{name}" in [parameters]'
            )
            raise place.error(
                f'the result uses the name "{name}" for something else. Rename this one{alias}.'
            )
        if "/" in name:
            raise place.error("NetCDF cannot store a name with / in it. Change that label in the set.")
        if len(name.encode(errors="replace")) > _LONGEST_NAME or not unicodedata.is_normalized("NFC", name):
            raise place.error("NetCDF cannot store this name as it is. Use a shorter or plainer one.")


def _set_dimensions(
    stored: Mapping[str, StoredOutput], taken: Collection[str], label: str
) -> dict[str, Place]:
    places: dict[str, Place] = {}
    known: dict[str, tuple[str | int, ...]] = {}
    for name, output in stored.items():
        for dimension, labels in output.sets.items():
            place = places[dimension] = Place(label, "outputs", name)
            if dimension in taken or known.setdefault(dimension, labels) != labels:
                raise place.error(
                    f'its dimension "{dimension}" has the name of something else in the result. Rename one.'
                )
    return places


def _is_in_policy_result(name: str, outputs: Collection[str], file: StudyFile) -> bool:
    if file.policy is None:
        return False
    stem, _, suffix = name.rpartition("_")
    controls = [array_of(key) for key in file.policy.controls]
    owners = {"optimal": controls, "local": controls, "mean": outputs, "quantile": outputs}.get(suffix, ())
    return stem in owners or bool(_IN_POLICY_RESULT.fullmatch(name))
