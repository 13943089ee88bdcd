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

AXES = {
    "factor": "uncertain parameter or group",
    "factor2": "second parameter or group of a pair",
    "parameter": "uncertain parameter",
    "quantile": "cumulative probability",
    "history_n": "base points used",
    "level": "threshold of {}",
}
