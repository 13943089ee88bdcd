"""What every source is read into: columns of cells under headings, and where each row came from."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from sweep._errors import InputError, Place, SweepWarning, printable

Cell = str | float | datetime
"""Text is still to be interpreted; an empty cell is "" or NaN."""
Column = Sequence[Any] | np.ndarray
"""A column holds cells, or is an array of floats."""


@dataclass(frozen=True)
class Sought:
    """What the caller knows of the headings, by which the header, the sheet and the variables are found."""

    recognises: Callable[[str], bool]
    none_found: Callable[[Sequence[str]], str]
    """The message for a header in which nothing is recognised."""
    arrays: Collection[str] = ()
    """The names of the arrays whose elements are sought."""


@dataclass(frozen=True)
class Cells:
    headings: Sequence[str]
    columns: Sequence[Column]
    lines: Sequence[int]
    """The line of each row, from 1."""
    place: Place
    describe: Callable[[int], str] = "line {}".format
    """A line in the source's own terms."""
    header_line: int = 0
    usual_decimal: str | None = None
    """The decimal mark to assume if no cell shows one."""
    guesses: tuple[str, ...] = ()
    """The likeliest code pages, if text beyond ASCII cannot be trusted."""
    code_page: str | None = None
    """The one that was guessed, if any."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each heading, where the source keeps it apart."""
    picked: tuple[str, ...] = ()
    """The headings by which rows were chosen."""
    skipped_days: int = 0
    """How many days in a row the source's calendar may lack, as a year of 365 days lacks 29 February."""

    def where(self, row: int) -> str:
        return self.describe(self.lines[row])

    def name(self, at: int) -> str:
        return self.headings[at][:40] or str(at + 1)

    def error(self, row: int, at: int, fault: str) -> InputError:
        """`fault` goes on from the cell as its subject: "is not a number"."""
        text = as_text(self.columns[at][row])
        subject = f'"{text[:40]}"' if text else "the cell"
        return self.place.error(f"{self.where(row)}, column {self.name(at)}: {subject} {fault}")

    def trusted(self, texts: Iterable[str]) -> None:
        """Refuse text that may be garbled. A title or a note in an unsure code page does no harm."""
        if self.guesses and (text := next((text for text in texts if not text.isascii()), None)):
            choices = " or ".join(f'"{name}"' for name in self.guesses)
            raise self.place.error(
                f'is not UTF-8, and its code page is unsure, so "{text[:40]}" may be garbled. '
                f"Save it as UTF-8, or set encoding beside file, perhaps to {choices}."
            )

    def taking(self, rows: list[int]) -> "Cells":
        columns = [c[rows] if isinstance(c, np.ndarray) else [c[row] for row in rows] for c in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def with_column(self, at: int, column: Column) -> "Cells":
        return replace(self, columns=[*self.columns[:at], column, *self.columns[at + 1 :]])

    def unheaded(self) -> "Cells":
        """Return the table with its supposed header as its first row."""
        columns = [[first, *rest] for first, rest in zip(self.headings, self.columns, strict=True)]
        headings = [f"{at + 1}" for at in range(len(columns))]
        return replace(self, headings=headings, columns=columns, lines=[self.header_line, *self.lines])


def iso(moment: datetime) -> str:
    return moment.isoformat().removesuffix("T00:00:00")


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime):
        return iso(cell)
    return "" if cell != cell else repr(float(cell)).removesuffix(".0")


def quoted(texts: Iterable[str], most: int = 8) -> str:
    shown = [f'"{text[:30]}"' for text in texts]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def warn(place: Place, message: str) -> None:
    warnings.warn(printable(f"{place}: {message}"), SweepWarning, stacklevel=3)
