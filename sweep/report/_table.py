"""The one model of a table, which the terminal, the page and CSV all render."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sweep._words import number

_ROW = "(row)"
_NUMERIC = re.compile(r"[-−<>]?(\d[\d.,]*(e[-+]?\d+)?%?|inf)?( .*)?")


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers or text under a heading.

    Attributes:
        values: A sequence with one entry for each row, one text for all rows, or an xarray variable.
        style: Writes a number for a reader. CSV keeps every digit instead.
        half_width: Of each value's confidence interval, which is shown after ±.
        limits: The ends of each value's confidence interval, which are shown in brackets.
        title: A longer heading, for the page.
    """

    heading: str
    values: Any
    style: Callable[[float], str] = number
    half_width: Any = None
    limits: tuple[Any, Any] | None = None
    title: str = ""

    @property
    def variable(self) -> xr.Variable:
        return _variable(self.values)

    def ends(self) -> tuple[xr.Variable, xr.Variable] | None:
        """The ends of the confidence intervals, however they were given."""
        if self.half_width is not None:
            return self.variable - _variable(self.half_width), self.variable + _variable(self.half_width)
        return self.limits and (_variable(self.limits[0]), _variable(self.limits[1]))

    def mapped(self, change: Callable[[xr.Variable], Any]) -> "Column":
        def changed(values: Any) -> Any:
            return None if values is None else change(_variable(values))

        limits = self.limits and (changed(self.limits[0]), changed(self.limits[1]))
        return replace(self, values=changed(self.values), half_width=changed(self.half_width), limits=limits)

    def texts(self) -> list[str]:
        """The cells of a column with one dimension."""
        values = self.variable.values.tolist()
        texts = [each if isinstance(each, str) else self.style(each) for each in values]
        if self.half_width is not None:
            for row, width in enumerate(_variable(self.half_width).values):
                if self.style is not number and width >= 0:
                    texts[row] += f" ± {self.style(width)}"
                elif width > 1e-9 * abs(values[row]):  # Anything less is rounding.
                    texts[row] = _with_width(values[row], width)
        elif ends := self.ends():
            for row, (low, high) in enumerate(zip(ends[0].values, ends[1].values, strict=True)):
                texts[row] += "" if math.isnan(low) else f" ({self.style(low)} to {self.style(high)})"
        return texts


class ReportTable:
    """Columns that are broadcast against each other by their dimensions, to give a row for each combination.

    Args:
        columns: `Column` objects, or else values by their heading.
        note: What was left out, such as "showing 16 of 40 cells".
        key: How to read the table. Only the page has room for it.
        bars: For each row, a length from 0 to 1 that the terminal draws.
        highlight: The row that the reader should see first.
    """

    def __init__(
        self,
        caption: str,
        columns: Iterable[Column] | Mapping[str, Any],
        note: str = "",
        *,
        key: str = "",
        bars: Sequence[float] = (),
        highlight: int | None = None,
    ) -> None:
        named = columns.items() if isinstance(columns, Mapping) else None
        self.columns: list[Column] = [Column(*each) for each in named] if named else list(columns)  # type: ignore[arg-type]
        self.caption, self.note, self.key, self.bars, self.highlight = caption, note, key, bars, highlight

    @property
    def sizes(self) -> dict[Any, int]:
        """The dimensions of the rows, of which the last changes fastest."""
        return {name: size for each in self.columns for name, size in each.variable.sizes.items()}

    def __len__(self) -> int:
        return math.prod(self.sizes.values())

    def take(self, rows: Sequence[int] | np.ndarray, note: str = "") -> "ReportTable":
        """Some of the rows, in this order."""
        sizes, rows = self.sizes, list(rows)
        columns = [
            each.mapped(lambda values: values.set_dims(sizes).values.ravel()[rows]) for each in self.columns
        ]
        return ReportTable(
            self.caption,
            columns,
            "; ".join(filter(None, [self.note, note])),
            key=self.key,
            bars=[self.bars[row] for row in rows] if len(self.bars) else (),
            highlight=rows.index(self.highlight) if self.highlight in rows else None,
        )

    def first(self, most: int, remedy: str = "") -> "ReportTable":
        """Keep `most` rows, with a note if there are more. `remedy` says where to find the others."""
        note = f"showing the first {most:,} of {len(self):,} rows{remedy and f'; {remedy}'}"
        return self.take(range(most), note) if len(self) > most else self

    def rows(self) -> list[tuple[str, ...]]:
        """The cells as a reader sees them."""
        return list(zip(*(each.texts() for each in self.take(range(len(self))).columns), strict=True))

    def text_columns(self) -> list[int]:
        """The positions of the columns that hold words, and so are aligned to the left."""
        words = (each.variable.values.ravel().tolist() for each in self.columns)
        return [
            position
            for position, cells in enumerate(words)
            if any(isinstance(cell, str) and not _NUMERIC.fullmatch(cell) for cell in cells)
        ]


def _with_width(value: float, width: float) -> str:
    """Digits of the value beyond the second of its half-width mean nothing, and are rounded away."""
    places = 1 - math.floor(math.log10(width)) if math.isfinite(width) else 15
    shown = number(value) if places > 0 and abs(value) >= 1e3 else number(round(value, places))
    return f"{shown} ± {number(round(float(width), places))}"


def _variable(values: Any) -> xr.Variable:
    if isinstance(values, xr.DataArray):
        values = values.variable
    if isinstance(values, xr.Variable):
        return values.to_base_variable() if isinstance(values, xr.IndexVariable) else values
    return xr.Variable(() if isinstance(values, str) else _ROW, np.asarray(values))
