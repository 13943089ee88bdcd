"""Every variable that the analysis of an output X adds to a result, as X_<suffix>."""

from dataclasses import dataclass, replace
from typing import Literal

from sweep.analysis._verdict import Verdict


@dataclass(frozen=True)
class Variable:
    suffix: str
    long_name: str
    """With {} for the output's name."""
    axes: tuple[str, ...] = ()
    """The dimensions between the grid's and time."""
    in_output_units: bool = False
    only_with: Literal["", "thresholds", "second_order", "series", "scalar"] = ""
    dtype: str = "float64"
    flags: tuple[str, ...] = ()
    is_interval: bool = False

    @property
    def spans_times(self) -> bool:
        return self.only_with == "series"


def _with_half_width(variable: Variable) -> list[Variable]:
    return [variable, _interval(variable, "conf", "half-width of the confidence interval")]


def _with_limits(variable: Variable) -> list[Variable]:
    low = _interval(variable, "low", "lower confidence limit")
    return [variable, low, _interval(variable, "high", "upper confidence limit")]


def _interval(variable: Variable, ending: str, meaning: str) -> Variable:
    suffix, long_name = f"{variable.suffix}_{ending}", f"{meaning} of the {variable.long_name}"
    return replace(variable, suffix=suffix, long_name=long_name, is_interval=True)


def verdict_variables(method: str, prefix: str) -> list[Variable]:
    flags = tuple(verdict.name.lower() for verdict in Verdict)
    return [
        Variable(f"{prefix}verdict", f"verdict on the {method} indices of {{}}", dtype="int8", flags=flags),
        Variable(
            f"{prefix}suggested_n", f"n at which the {method} indices of {{}} should converge", dtype="int64"
        ),
    ]


SUMMARIES = [
    *_with_half_width(Variable("mean", "mean of {}", in_output_units=True)),
    Variable("sd", "standard deviation of {}", in_output_units=True),
    Variable("min", "least value of {}", in_output_units=True),
    Variable("max", "greatest value of {}", in_output_units=True),
    Variable("failed", "number of runs in which {} failed", dtype="int64"),
    Variable("infinite", "number of runs in which {} is infinite", dtype="int64"),
    *_with_limits(Variable("quantile", "quantile of {}", ("quantile",), in_output_units=True)),
    *_with_limits(
        Variable("exceedance", "probability that {} exceeds the level", ("level",), only_with="thresholds")
    ),
]

_FACTOR, _PARAMETER = ("factor",), ("parameter",)
_FIRST_AND_TOTAL = [
    *_with_half_width(Variable("S1", "first-order index of {}", _FACTOR)),
    *_with_half_width(Variable("ST", "total index of {}", _FACTOR)),
]

FAMILIES = {
    "sobol": [
        *_FIRST_AND_TOTAL,
        *_with_half_width(
            Variable("S2", "second-order index of {}", ("factor", "factor2"), only_with="second_order")
        ),
        *_with_half_width(
            Variable("S1_overall", "first-order index of {} over all times", _FACTOR, only_with="series")
        ),
        *_with_half_width(
            Variable("ST_overall", "total index of {} over all times", _FACTOR, only_with="series")
        ),
        Variable(
            "S1_history", "first-order index of {} as n grows", ("factor", "history_n"), only_with="scalar"
        ),
        Variable("ST_history", "total index of {} as n grows", ("factor", "history_n"), only_with="scalar"),
        *(
            replace(each, long_name=f"{each.long_name}, over all times", only_with="series")
            for each in verdict_variables("sobol", "overall_")
        ),
    ],
    "fast": _FIRST_AND_TOTAL,
    "morris": [
        Variable("mu", "mean elementary effect on {}", _FACTOR, in_output_units=True),
        *_with_half_width(
            Variable("mu_star", "mean absolute elementary effect on {}", _FACTOR, in_output_units=True)
        ),
        Variable(
            "sigma", "standard deviation of the elementary effects on {}", _FACTOR, in_output_units=True
        ),
    ],
    "prcc": [
        *_with_limits(Variable("prcc", "partial rank correlation with {}", _PARAMETER)),
        Variable("prcc_p", "p-value of the partial rank correlation with {}", _PARAMETER),
        Variable(
            "prcc_monotone",
            "whether the response of {} looks monotone",
            _PARAMETER,
            dtype="int8",
            flags=("rises_and_falls", "no_turn_found"),
        ),
    ],
    "pawn": [Variable("pawn", "PAWN index of {}", _PARAMETER)],
    "delta": _with_half_width(Variable("delta", "delta index of {}", _PARAMETER)),
    "regional": [
        Variable("regional", "regional sensitivity of {} at the level", ("level", "parameter")),
        Variable("regional_p", "p-value of the regional sensitivity of {}", ("level", "parameter")),
    ],
}

AXES = {
    "factor": "uncertain parameter or group",
    "factor2": "second parameter or group of a pair",
    "parameter": "uncertain parameter",
    "quantile": "cumulative probability",
    "history_n": "base points used",
    "level": "threshold of {}",
}


def every_suffix() -> set[str]:
    verdicts = [verdict_variables(method, prefix) for method in FAMILIES for prefix in ("", f"{method}_")]
    return {variable.suffix for family in (SUMMARIES, *FAMILIES.values(), *verdicts) for variable in family}
