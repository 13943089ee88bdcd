"""Numbers as spreadsheets write them, in any country."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweep._errors import InputError, Place

_MINUS_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_NOT_PLAIN = re.compile(r"[^0-9eE+\-.]")
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), re.escape(_OTHER[mark])
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return re.compile(
        rf"[+-]?(?:{whole}(?:{point}\d*)?(?:[eE][+-]?\d+)?|{point}\d+(?:[eE][+-]?\d+)?)(?: ?%)?"
    )


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_SCIENTIFIC = re.compile(r"[+-]?\d[.,]\d+[eE][+-]?\d+")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?: ?%)?")


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(_tidy(text)) for pattern in _NUMBER.values())


def _tidy(text: str) -> str:
    if not text.isascii():
        # Superscripts stay as they are: 10² is not 102.
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
        text = text.translate(_MINUS_SIGNS)
    return _SPACED_THOUSANDS.sub("", text)


@dataclass(frozen=True)
class Cells:
    """The text of the wanted columns."""

    columns: Mapping[str, Sequence[str]]
    lines: Sequence[int]
    delimiter: str
    place: Place

    def numbers(self, decimal: str | None) -> dict[str, np.ndarray]:
        """`decimal` is the mark that the study declares. Without one, the cells must show it."""
        if decimal != "," and (self.delimiter != ";" or decimal) and (plain := self._plain_numbers()):
            return plain
        tidy = {name: [_tidy(text) for text in column] for name, column in self.columns.items()}
        mark = decimal or self._decimal_mark(tidy)
        return {
            name: np.array([self._number(text, mark, name, row) for row, text in enumerate(column)])
            for name, column in tidy.items()
        }

    def _plain_numbers(self) -> dict[str, np.ndarray] | None:
        """The quick way, for files that a program wrote."""
        if any(_NOT_PLAIN.search("".join(column)) for column in self.columns.values()):
            return None
        try:
            numbers = {name: np.array(column, dtype=float) for name, column in self.columns.items()}
        except ValueError:
            return None
        return numbers if all(np.isfinite(column).all() for column in numbers.values()) else None

    def _decimal_mark(self, tidy: Mapping[str, Sequence[str]]) -> str:
        """The mark that some cell shows beyond doubt. 1,234 and 1.234 show nothing by themselves."""
        cells = [(name, row, text) for name, column in tidy.items() for row, text in enumerate(column)]
        shown = next((mark for _, _, text in cells if (mark := _only_reading(text))), None)
        mark = shown or (None if self.delimiter == ";" else ".")
        doubtful = ((n, r) for n, r, text in cells if (match := _EITHER.fullmatch(text)) and match[1] != mark)
        grouped = (
            text for _, _, text in cells if mark and _OTHER[mark] in text and _only_reading(text) == mark
        )
        if (cell := next(doubtful, None)) and not any(grouped):
            raise self._error(
                *cell,
                "could be a decimal or have a thousands separator. "
                'Say which mark is the decimal one: decimal = "." or decimal = "," in [design].',
            )
        return mark or "."

    def _number(self, text: str, mark: str, name: str, row: int) -> float:
        if not text:
            raise self.place.error(
                f"line {self.lines[row]}, column {name}: the cell is empty. Fill it in, or delete the row."
            )
        if _SCIENTIFIC.fullmatch(text):  # 4.2e-05 means the same among decimal commas
            text = text.replace(_OTHER[mark], mark)
        if not _NUMBER[mark].fullmatch(text):
            if is_number(text):
                raise self._error(
                    name, row, f'does not have this table\'s decimal mark, "{mark}". Use one mark.'
                )
            raise self._error(name, row, "is not a number. Correct it, or delete the row.")
        digits = text.replace(_OTHER[mark], "").replace(mark, ".").rstrip("% ")
        mantissa, _, exponent = digits.lower().partition("e")
        value = float(f"{mantissa}e{float(exponent or 0) - 2:.0f}") if "%" in text else float(digits)
        if not math.isfinite(value):
            raise self._error(name, row, "is too large. Correct it, or delete the row.")
        return value

    def _error(self, name: str, row: int, fault: str) -> InputError:
        return self.place.error(
            f'line {self.lines[row]}, column {name}: "{self.columns[name][row][:40]}" {fault}'
        )


def _only_reading(text: str) -> str | None:
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
    return marks[0] if len(marks) == 1 and not _SCIENTIFIC.fullmatch(text) else None
