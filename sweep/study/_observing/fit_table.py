"""The [fit] table of a study file."""

import re
from typing import Literal

from pydantic import Field, StrictBool, StrictInt, field_validator

from sweep._files import Table
from sweep.language._schema import Value

MAX_DRAWS = 1_000_000
_SECONDS_IN = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "day": 86400}
_DURATION = re.compile(rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(_SECONDS_IN)})s?\s*")


def seconds_in(duration: object) -> float:
    """Read a length of time such as "5 minutes". A bare number is refused, as it could be in any unit."""
    found = _DURATION.fullmatch(duration.lower()) if isinstance(duration, str) else None
    if not found or not float(found[1]):
        raise ValueError(
            f'is {duration!r}. Give a time above 0 with its unit, such as "90 s" or "5 minutes".'
        )
    return float(found[1]) * _SECONDS_IN[found[2]]


class FitTable(Table):
    method: Literal["posterior", "best"] = Field(
        default="posterior", description='"best" gives the likeliest values with intervals, and no draws.'
    )
    draws: StrictInt = Field(default=4000, ge=64, le=MAX_DRAWS, description="Draws from the posterior.")
    until: Value | None = Field(default=None, description="Later rows are predicted, but not fitted.")
    profile: StrictBool | list[str] = Field(
        default=False, description="The parameters whose profile likelihood is stored, or true for all."
    )
    max_time: str | None = Field(
        default=None, description='When to stop and write what there is, such as "5 minutes".'
    )

    @field_validator("max_time", mode="before")
    @classmethod
    def _is_a_duration(cls, value: object) -> object:
        if value is not None:
            seconds_in(value)
        return value
