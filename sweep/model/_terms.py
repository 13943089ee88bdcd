"""Every term that an output can use, such as peak(I), with its arguments and its words."""

import re
from dataclasses import dataclass
from typing import Literal

from sweep.language._specification import Specification


@dataclass(frozen=True)
class TermKind:
    """The declaration of a term.

    Attributes:
        args: e is any model expression, X a state and p a parameter. The others, but for a condition and an
            event, are expressions that stay constant during a run.
        words: What a report calls it, with {} for its only argument.
        unit: "state" is that of its first argument, and "parameter" that of p. "" is unknown.
        infinity: What an infinite value means, if it can have one.
        tipping_point: The value above which infection spreads, for R0 and its kin.
    """

    args: tuple[str, ...] = ()
    words: str = ""
    unit: Literal["1", "state", "time", "per time", "parameter", ""] = "1"
    infinity: str = ""
    tipping_point: float | None = None


TRAJECTORY_TERMS = {
    "final": TermKind(("e",), "{} at the end", "state"),
    "at": TermKind(("e", "time"), unit="state"),
    "integral": TermKind(("e",), "{} summed over time", ""),
    "peak": TermKind(("e",), "{} at the peak", "state"),
    "peak_time": TermKind(("e",), "time of the peak in {}", "time"),
    "trough": TermKind(("e",), "{} at the lowest point", "state"),
    "trough_time": TermKind(("e",), "time of the lowest point in {}", "time"),
    "time_above": TermKind(("e", "level"), unit="time"),
    "first_time": TermKind(("condition",), unit="time", infinity="the condition never held"),
    "count": TermKind(("event",), "number of times that {} fires"),
    "series": TermKind(("e",), "{} over time", "state"),
    "incidence": TermKind(("e",), "{} in each period", ""),
}
STEADY_TERMS = {
    "R0": TermKind((), "basic reproduction number", tipping_point=1),
    "growth_rate": TermKind((), "early growth rate of an outbreak", "per time", tipping_point=0),
    "endemic_count": TermKind((), "number of endemic equilibria"),
    "R_type": TermKind(
        ("X",),
        "type reproduction number of {}",
        infinity="the other types sustain infection alone",
        tipping_point=1,
    ),
    "R0_periodic": TermKind(("period",), "reproduction number over the seasons", tipping_point=1),
    "elasticity": TermKind(("output", "p")),
    "critical": TermKind(
        ("p", "low", "high", "level"), unit="parameter", infinity="no level of control suffices in the range"
    ),
    "disease_free": TermKind(("e",), "{} without the disease", "state"),
    "endemic": TermKind(("e",), "{} at the endemic equilibrium", "state"),
}
TERMS = TRAJECTORY_TERMS | STEADY_TERMS


def plain_words(formula: str, spec: Specification) -> str:
    """Describe an output that is one term of one name, such as peak(I). Any other formula gives ""."""
    match = re.fullmatch(r"(\w+)(?:\(\s*(\w+)\s*\))?", formula.strip())
    if not match or match[1] not in TERMS or match[1] in spec.scope.roles:
        return ""
    name = match[2] or ""
    subject = state.description if (state := spec.states.get(name)) else ""
    return TERMS[match[1]].words.format(subject or name.replace("new_cases", "new cases"))
