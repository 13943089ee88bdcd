"""The schema of a result: what each variable holds, what it is called, and how it is found again.

Every variable says what it is in three attributes. `role` is one of `Role`. `output` is the output,
parameter, control or observed series that it is about. `statistic` is what was computed of that, such as
"mean", and is absent from the runs themselves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import xarray as xr

from sweep.store._netcdf import storable_attributes


class Role(StrEnum):
    INPUT = "input"
    OUTPUT = "output"
    FLAG = "flag"
    SUMMARY = "summary"
    INDEX = "index"
    VERDICT = "verdict"
    POSTERIOR = "posterior"
    PREDICTION = "prediction"
    CONTROL = "control"
    DIAGNOSTIC = "diagnostic"


def variable_name(output: str, statistic: str = "") -> str:
    return f"{output}_{statistic}" if statistic else output


def role_attributes(role: Role, output: str, statistic: str = "") -> dict[str, Any]:
    return {"role": str(role), "output": output} | ({"statistic": statistic} if statistic else {})


def declared(role: Role, name: str, long_name: str, unit: str | None = "") -> dict[str, Any]:
    """The attributes of a variable that is no statistic of another, such as an input or `log_evidence`."""
    return storable_attributes({"long_name": long_name, "units": unit}) | role_attributes(role, name)


@dataclass(frozen=True)
class Statistic:
    """The declaration of a variable that is derived from an output X, and stored as X_<suffix>.

    Attributes:
        long_name: Its title, with {} for the output's name.
        axes: Its dimensions between those of the grid and those of the output.
        only_with: What the study or the output must have for it to be stored, such as "thresholds".
        flags: The meanings of its values 0, 1, 2 and so on, if they are codes.
        is_interval: Whether it is a limit or half-width of another statistic's confidence interval.
    """

    suffix: str
    long_name: str
    axes: tuple[str, ...] = ()
    in_output_units: bool = False
    only_with: str = ""
    dtype: str = "float64"
    flags: tuple[str, ...] = ()
    is_interval: bool = False
    role: Role = Role.INDEX

    @property
    def spans_times(self) -> bool:
        return self.only_with == "series"

    def name(self, output: str) -> str:
        return variable_name(output, self.suffix)

    def attributes(self, output: str, unit: str | None = "") -> dict[str, Any]:
        """The attributes to store, given the name and the unit of the output."""
        attributes: dict[str, Any] = {"long_name": self.long_name.format(output)}
        if self.flags:
            attributes["flag_values"] = np.arange(len(self.flags), dtype=self.dtype)
            attributes["flag_meanings"] = " ".join(self.flags)
        else:
            attributes["units"] = unit if self.in_output_units else "1"
        return storable_attributes(attributes) | role_attributes(self.role, output, self.suffix)


def with_half_width(statistic: Statistic) -> list[Statistic]:
    return [statistic, _interval(statistic, "conf", "half-width of the confidence interval")]


def with_limits(statistic: Statistic) -> list[Statistic]:
    low = _interval(statistic, "low", "lower confidence limit")
    return [statistic, low, _interval(statistic, "high", "upper confidence limit")]


def with_role(role: Role, *statistics: Statistic) -> list[Statistic]:
    return [replace(each, role=role) for each in statistics]


def _interval(statistic: Statistic, ending: str, meaning: str) -> Statistic:
    suffix, long_name = variable_name(statistic.suffix, ending), f"{meaning} of the {statistic.long_name}"
    return replace(statistic, suffix=suffix, long_name=long_name, is_interval=True)


SUMMARIES = with_role(
    Role.SUMMARY,
    *with_half_width(Statistic("mean", "mean of {}", in_output_units=True)),
    Statistic("sd", "standard deviation of {}", in_output_units=True),
    Statistic("min", "least value of {}", in_output_units=True),
    Statistic("max", "greatest value of {}", in_output_units=True),
    Statistic("failed", "number of runs in which {} failed", dtype="int64"),
    Statistic("infinite", "number of runs in which {} is infinite", dtype="int64"),
    *with_limits(Statistic("quantile", "quantile of {}", ("quantile",), in_output_units=True)),
    *with_limits(
        Statistic("exceedance", "probability that {} exceeds the level", ("level",), only_with="thresholds")
    ),
)


def is_declared(name: object, variable: xr.Variable | xr.DataArray) -> bool:
    """Whether the attributes are the variable's own. xarray copies them to whatever is computed from it."""
    attrs = variable.attrs
    return "role" in attrs and name == variable_name(attrs.get("output", ""), attrs.get("statistic", ""))


def find(result: xr.Dataset, output: str, statistic: str = "") -> xr.DataArray | None:
    """A statistic of an output, or without `statistic` its runs. None if the result does not hold it."""
    variable = result.variables.get(name := variable_name(output, statistic))
    return result[name] if variable is not None and variable.attrs.get("output") == output else None


def variables_with(result: xr.Dataset, *roles: Role, output: str | None = None) -> Iterator[xr.DataArray]:
    """The variables that have one of these roles, in the stored order."""
    for name, variable in result.variables.items():
        if variable.attrs.get("role") in roles and output in (None, variable.attrs.get("output")):
            yield result[name]


def outputs_with(result: xr.Dataset, *roles: Role) -> list[str]:
    """The names of the outputs, parameters, controls or series that have a variable in one of these roles."""
    found = (each.attrs for each in result.variables.values() if each.attrs.get("role") in roles)
    return list(dict.fromkeys(attrs["output"] for attrs in found))


def confidence_limits(
    result: xr.Dataset, output: str, statistic: str
) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The lower and upper limit of a statistic, whether they are stored or only their half-width is."""
    value, low, high, width = (
        find(result, output, variable_name(statistic, ending)) for ending in ("", "low", "high", "conf")
    )
    if low is not None and high is not None:
        return low, high
    return None if value is None or width is None else (value - width, value + width)
