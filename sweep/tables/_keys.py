"""The keys that every reference to a table takes."""

import os
import sys
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    PlainValidator,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    WithJsonSchema,
    field_validator,
)

from sweep._files import Table
from sweep.tables._units import DAYS_IN, period_named

DateOrder = Literal["dmy", "mdy", "ymd"]
RowValue = StrictBool | float | str


def is_frame(value: object) -> bool:
    """Whoever holds a data frame has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _source(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str) or is_frame(value):
        return value
    raise ValueError("should be the path of a file, in quotes, or in Python a pandas data frame.")


class FileKeys(Table):
    file: Annotated[Any, PlainValidator(_source), WithJsonSchema({"type": "string"})] = Field(
        default=None, description="A CSV file, workbook or NetCDF file, relative to this file."
    )
    sheet: str | StrictInt | None = Field(
        default=None, description="A workbook's sheet: its name, or its number from 1."
    )
    encoding: str | None = Field(
        default=None, description='The code page of a text file that does not show it, such as "cp1251".'
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, for a file that does not show it."
    )
    date_order: DateOrder | None = Field(
        default=None, description="The order of day, month and year, for dates that do not show it."
    )
    missing: list[float | str] | None = Field(
        default=None, description="What stands for a missing value. With [], every number is real."
    )
    zero: list[str] | None = Field(default=None, description='What marks a count of none, such as ["-"].')
    rows: dict[str, RowValue | Annotated[list[RowValue], Field(min_length=1)]] | None = Field(
        default=None, description="Only rows with these values, by heading. A list means any of them."
    )

    @field_validator("missing", "zero", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, str | int | float) else value


class SeriesKeys(FileKeys):
    time: str | list[str] | None = Field(
        default=None, description="The heading of the times or dates, or those of the year and its parts."
    )
    last_day: str | None = Field(default=None, description="The heading of each row's last day.")
    dated: Literal["start", "end"] | None = Field(
        default=None, description="Which end of its period a row's time is."
    )
    period: StrictFloat | StrictStr | None = Field(
        default=None, description='The time that each row covers: a number, or a step such as "month".'
    )
    weeks: Literal["iso", "epi"] | None = Field(
        default=None, description="Numbered weeks start on Monday (iso) or on Sunday (epi)."
    )
    time_unit: str | None = Field(
        default=None, description="The unit of times that are numbers. They are converted to the model's."
    )
    column: str | None = Field(default=None, description="The heading of the values.")
    labels: str | list[str] | None = Field(
        default=None, description="The headings of the columns of labels, in the order of the indices."
    )
    gaps: Literal["refuse", "bridge"] = Field(
        default="refuse", description="Whether to interpolate across missing values and rows."
    )
    times: list[Any] | None = Field(
        default=None, description="In place of a file: numbers, dates, or pairs of a start and an end."
    )
    values: list[Any] | None = Field(default=None, description="In place of a file: one for each time.")

    @field_validator("time_unit")
    @classmethod
    def _is_a_unit(cls, value: str | None) -> str | None:
        if value is not None and period_named(value) is None:
            raise ValueError(f'"{value}" is not a unit of time. Choose from: {", ".join(DAYS_IN)}.')
        return value


FILE_KEYS = frozenset(FileKeys.model_fields)
SERIES_KEYS = frozenset(SeriesKeys.model_fields) - {"period"}
"""The keys that a series' content replaces. Its period still says how it repeats, or how it is counted."""
