"""What a study with [observations] needs, and what it cannot have."""

from sweep._errors import InputError, Place
from sweep.language._system import System
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, parse_outputs
from sweep.model._solver import Solver
from sweep.study._schema import StudyFile

_AFTERWARDS = 'Fit without it, then use it in a study with [design] method = "table" and the fit as its file.'


def check_fit(file: StudyFile, label: str) -> None:
    if not file.observations:
        if "fit" in file.model_fields_set:
            raise Place(label, "fit").error(
                "has nothing to fit to. Add a table such as [observations.cases]."
            )
        return
    for table in ("grid", "scenarios", "policy", "compare", "thresholds"):
        if getattr(file, table):
            raise Place(label, table).error(f"cannot go with [observations]. {_AFTERWARDS}")
    if file.design and file.design.method == "table":
        raise Place(label, "design", "method").error(
            "a table is no prior, as it has no density. Give [uncertain] instead, or remove [observations]."
        )
    if file.design and file.design.correlations:
        raise Place(label, "design", "correlations").error(
            "a fit's priors are independent. Write the linked parameters as formulas in independent ones."
        )
    if file.store.keep != "all":
        raise Place(label, "store", "keep").error("a fit always keeps its draws. Remove this key.")
    if not file.uncertain:
        raise Place(label, "uncertain").error("is missing. Give the prior of each parameter to fit.")


def r0_if_defined(system: System, solver: Solver | None, place: Place) -> dict[str, Output]:
    """The outputs of a fit that asks for none."""
    if not system.infected or "R0" in system.varied:
        return {}
    try:
        outputs = parse_outputs({"R0": "R0"}, system, place)
        Evaluator(system, outputs, solver, place.file)
    except InputError:
        return {}
    return outputs
