"""The [observations] tables of a study file."""

from typing import Any, Literal

from pydantic import Field, model_validator

from sweep.language._schema import Value
from sweep.tables._keys import SeriesKeys

_SPREAD_KEYS = {
    "poisson": None,
    "negative_binomial": "dispersion",
    "normal": "sd",
    "lognormal": "sigma",
    "binomial": "trials",
}


class ObservationTable(SeriesKeys):
    expected: str = Field(description='What the model expects at the data\'s times, such as "series(I)".')
    dist: Literal["poisson", "negative_binomial", "normal", "lognormal", "binomial"]
    dispersion: Value | None = Field(default=None, description="negative_binomial: d in m + d m^2.")
    sd: Value | None = Field(default=None, description="normal: the standard deviation.")
    sigma: Value | None = Field(default=None, description="lognormal: that of the logarithm.")
    trials: Value | list[Any] | None = Field(
        default=None, description="binomial: a heading, an expression, or a list like `values`."
    )

    @property
    def spread_key(self) -> str | None:
        return _SPREAD_KEYS[self.dist]

    @property
    def spread(self) -> Any:
        return self.spread_key and getattr(self, self.spread_key)

    @property
    def is_count(self) -> bool:
        return self.dist in ("poisson", "negative_binomial", "binomial")

    @model_validator(mode="after")
    def _has_its_own_spread(self) -> "ObservationTable":
        for dist, key in _SPREAD_KEYS.items():
            if key and dist != self.dist and getattr(self, key) is not None:
                raise ValueError(f'{key} is for dist = "{dist}", not "{self.dist}". Change one of them.')
        if self.spread_key and self.spread is None:
            raise ValueError(
                f'dist = "{self.dist}" needs {self.spread_key}. Give a number, or a name from [uncertain].'
            )
        return self
