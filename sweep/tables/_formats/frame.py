"""A pandas data frame or series, whose index counts as columns."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep.tables._cells import Cell, Cells, Column, Sought, as_text
from sweep.tables._dates import as_datetime
from sweep.tables._timing.labels import interval_label


def as_cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool | np.bool_ | np.timedelta64):
        return str(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value) if abs(value) < 1e308 else str(value)  # type: ignore[operator]
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return "" if value is None else as_datetime(value) or str(value)


def read_frame(frame: Any, sought: Sought | None, place: Place) -> Cells:
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.columns.nlevels > 1:
        raise place.error("has several levels of headings. Keep one, or use stack() for a long table.")
    if frame.empty:
        raise place.error("is empty. Give it rows and columns.")
    headings = [as_text(as_cell(name)) for name in frame.columns]
    columns = [_column(frame.iloc[:, at]) for at in range(len(headings))]
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    for level in reversed(levels):
        is_default = (
            level.name is None and level.dtype.kind in "iu" and np.array_equal(level, range(len(level)))
        )
        name = "" if level.name is None else str(level.name)
        if not is_default and (not name or name not in headings):
            headings.insert(0, name)
            columns.insert(0, _column(level))
    if sought and not any(map(sought.recognises, headings)):
        raise place.error(sought.none_found(headings))
    lines = range(1, len(frame) + 1)
    return Cells(headings, columns, lines, place, lambda line: f"row {line - 1} (from 0)", usual_decimal=".")


def _column(values: Any) -> Column:
    if values.dtype.kind in "iuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    if hasattr(values.dtype, "freq"):  # pandas periods
        bounds = ((values.array + later).to_timestamp().to_pydatetime() for later in (0, 1))
        return [interval_label(a, b) if a == a else "" for a, b in zip(*bounds, strict=True)]
    return ["" if absent else as_cell(value) for value, absent in zip(values, values.isna(), strict=True)]
