"""The [analysis] table of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from sweep._files import Table
from sweep.study._index_methods import INDEX_METHODS

Probability = Annotated[float, Field(ge=0, le=1)]


class AnalysisTable(Table):
    """What is computed from the runs. `sweep analyze` can change all of it afterwards."""

    methods: list[Literal[INDEX_METHODS]] = Field(  # type: ignore[valid-type]
        default=[], description="Sensitivity methods to add to the design's own."
    )
    indices: bool = Field(default=True, description="False leaves out the design's own sensitivity indices.")
    resamples: int = Field(default=100, ge=10, le=10_000, description="Bootstrap resamples.")
    confidence: float = Field(default=0.95, ge=0.5, lt=1, description="Level of every interval.")
    tolerance: float = Field(
        default=0.05, gt=0, lt=1, description="Widest half-width of an interval that counts as converged."
    )
    quantiles: list[Probability] = Field(
        default=[0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975],
        min_length=1,
        max_length=1001,
        description="Probabilities at which quantiles are stored.",
    )
    drop_failed: bool = Field(
        default=False,
        description="Leave blocks with a failed or infinite run out of the indices, which can bias them.",
    )
