"""The keys that every reference to a table takes."""

import os
import sys
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, StrictInt, WithJsonSchema, field_validator

from sweep._files import Table

DateOrder = Literal["dmy", "mdy", "ymd"]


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

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, str | int | float) else value


FILE_KEYS = frozenset(FileKeys.model_fields)
