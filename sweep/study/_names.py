"""The names in a study: each has one role, is used, and is free to use in the result."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from sweep._element import array_of
from sweep._errors import Place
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
_PARAMETER = "a parameter that varies"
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


class ResultNames:
    """The names in a result, with what each stands for. Claiming one twice is an error."""

    def __init__(self) -> None:
        self._claims: dict[str, tuple[str, Place | None]] = {}

    def claim(self, names: Iterable[str], meaning: str, place: Place | None = None) -> None:
        """Take `names` for `meaning`, such as "an output".

        `place` is the entry that the user can rename, and is left out for names that episweep fixes.
        """
        for name in names:
            if name in self._claims:
                _refuse(name, (meaning, place), self._claims[name])
            self._claims[name] = meaning, place


def _refuse(name: str, *claims: tuple[str, Place | None]) -> None:
    (meaning, place), (other, _) = sorted(claims, key=lambda claim: claim[1] is None)
    if place is None:
        return
    is_parameter = meaning == _PARAMETER
    alias = f', or vary a new name: {name} = "my_{name}" in [parameters]' if is_parameter else ""
    raise place.error(
        f'the result uses the name "{name}" for {other}, and so cannot use it for {meaning}. '
        f"Rename one of them{alias}."
    )


def check_stored_names(
    inputs: Mapping[str, Place],
    stored: Mapping[str, StoredOutput],
    dates: Mapping[str, str],
    file: StudyFile,
    label: str,
) -> None:
    outputs = {name: Place(label, "outputs", name) for name in stored}
    names = ResultNames()
    names.claim([*IN_EVERY_RESULT, *dates.values(), *[SCENARIO] * bool(file.scenarios)], "something else")
    for meaning, places in ((_PARAMETER, inputs), ("an output", outputs)):
        for name, place in places.items():
            names.claim([name], meaning, place)
    sets = {(k, labels): outputs[name] for name, each in stored.items() for k, labels in each.sets.items()}
    for (dimension, _), place in sets.items():
        names.claim([dimension], "a set", place)
    for name, place in [*inputs.items(), *outputs.items(), *((k, place) for (k, _), place in sets.items())]:
        if _is_in_policy_result(name, outputs, file):
            names.claim([name], "a part of the chosen policy")
        if "/" in name:
            raise place.error("NetCDF cannot store a name with / in it. Change that label in the set.")
        if len(name.encode(errors="replace")) > _LONGEST_NAME or not unicodedata.is_normalized("NFC", name):
            raise place.error("NetCDF cannot store this name as it is. Use a shorter or plainer one.")


def _is_in_policy_result(name: str, outputs: Collection[str], file: StudyFile) -> bool:
    if file.policy is None:
        return False
    stem, _, suffix = name.rpartition("_")
    controls = [array_of(key) for key in file.policy.controls]
    owners = {"optimal": controls, "local": controls, "mean": outputs, "quantile": outputs}.get(suffix, ())
    return stem in owners or bool(_IN_POLICY_RESULT.fullmatch(name))
