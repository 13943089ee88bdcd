"""The [fit] table of a study file."""

from pydantic import Field, StrictInt

from sweep._files import Table
from sweep.language._schema import Value

MAX_DRAWS = 1_000_000


class FitTable(Table):
    draws: StrictInt = Field(default=4000, ge=64, le=MAX_DRAWS, description="Draws from the posterior.")
    until: Value | None = Field(default=None, description="Later rows are predicted, but not fitted.")
