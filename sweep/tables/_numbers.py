"""Numbers as spreadsheets write them, in any country, and what stands in for a missing one."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from sweep.tables._cells import Cell, Cells, Column, as_text
from sweep.tables._keys import FileKeys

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
_NO_VALUE = re.compile(
    r"|[-.?*_]+|#?n[/.]?[ad]\.?|<na>|nan|nat|null|none|missing|m|s/d|#nv|#n/[bv]", re.IGNORECASE
)
_FAILED_FORMULA = re.compile(r"#[¡¿]?[\w/]+[!?]|err:\d{3}|#{3,}", re.IGNORECASE)
_NINES = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?|99\.9+|-8888|-7777|-3276[78]|32767|-?1e\+(20|30|3[5-8])")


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


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or holds a word such as NA."""
    return bool(_NO_VALUE.fullmatch(_tidy(cell))) if isinstance(cell, str) else cell != cell


def is_dash(text: str, keys: FileKeys) -> bool:
    """Tell whether a cell is a dash that the keys do not explain. It may mean none, or unknown."""
    declared = {_tidy(as_text(marker)) for marker in keys.missing or ()}
    return set(_tidy(text)) == {"-"} and _tidy(text) not in declared


def with_gaps(cells: Cells, positions: Sequence[int], keys: FileKeys) -> list[np.ndarray]:
    """Read these columns as numbers, with NaN for a blank cell or a marker that the keys declare."""
    declared = [as_text(marker) for marker in keys.missing or ()]
    if keys.zero:
        zeros = {_tidy(text).strip().casefold() for text in keys.zero}
        for at in positions:
            column = [0.0 if _tidy(as_text(c)).casefold() in zeros else c for c in cells.columns[at]]
            cells = cells.with_column(at, column)
    found = {at: _plain_numbers(cells.columns[at], keys.decimal or cells.usual_decimal) for at in positions}
    if any(values is None for values in found.values()):
        words = {_tidy(text).casefold() for text in declared}
        tidy = {
            at: [_tidy_cell(cell, words) for cell in cells.columns[at]]
            for at in positions
            if not isinstance(cells.columns[at], np.ndarray)
        }
        mark = keys.decimal or _decimal_mark(cells, tidy)
        for at, column in tidy.items():
            found[at] = np.array([_number(cell, mark, cells, row, at) for row, cell in enumerate(column)])
    markers = [float(text) for text in declared if re.fullmatch(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?", text)]
    columns = [np.asarray(found[at]) for at in positions]
    for at, values in zip(positions, columns, strict=True):
        if (infinite := np.flatnonzero(np.isinf(values))).size:
            raise cells.error(infinite[0], at, "is too large. Correct it, or delete the row.")
    return [np.where(np.isin(values, markers), np.nan, values) for values in columns]


def complete(cells: Cells, positions: Sequence[int], keys: FileKeys) -> list[np.ndarray]:
    """Read these columns as numbers, none of which may be missing."""
    columns = with_gaps(cells, positions, keys)
    for at, values in zip(positions, columns, strict=True):
        refuse_markers(cells, at, values, keys)
        if (gaps := np.flatnonzero(np.isnan(values))).size:
            fault = (
                "is not a number. Correct it"
                if as_text(cells.columns[at][gaps[0]])
                else "is empty. Fill it in"
            )
            raise cells.error(gaps[0], at, f"{fault}, or delete the row.")
    return columns


def refuse_markers(cells: Cells, at: int, values: np.ndarray, keys: FileKeys) -> None:
    """Outside a measured series, only the likes of -999 are beyond doubt."""
    if (marked := np.flatnonzero(likely_markers(values, keys) & (values <= -999))).size:
        raise cells.error(
            marked[0],
            at,
            "looks like the mark of a missing value. Correct it; if it is real, set missing = [].",
        )


def likely_markers(values: np.ndarray, keys: FileKeys) -> np.ndarray:
    """Find numbers such as -9999 or 999.9 that stand far from the others."""
    marked = np.zeros(values.shape, dtype=bool)
    if keys.missing == []:
        return marked
    # Seven digits, as a marker may have passed through single precision.
    nines = [v for v in np.unique(values[np.abs(values) >= 99]).tolist() if _NINES.fullmatch(f"{v:.7g}")]
    others = values[~np.isin(values, nines) & ~np.isnan(values)]
    low, high = (float(others.min()), float(others.max())) if others.size else (0.0, math.inf)
    for value in nines:
        is_below = value < 0 and (low >= 0 or value < min(2 * low - high, 1.5 * low))
        is_above = keys.missing is None and value > max(2 * high - low, 1.5 * high, 0)
        if is_below or is_above:
            marked |= values == value
    return marked


def _plain_numbers(column: Column, mark: str | None) -> np.ndarray | None:
    """Read a column that a program wrote at once, or return None if it needs more care."""
    if isinstance(column, np.ndarray):
        return column
    try:
        if mark != "." or _NOT_PLAIN.search("".join(column)):
            return None
        return np.array(column, dtype=float)
    except (TypeError, ValueError):
        return None


def _tidy_cell(cell: Cell, markers: set[str]) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = _tidy(cell)
    return math.nan if _NO_VALUE.fullmatch(text) or text.casefold() in markers else text


def _decimal_mark(cells: Cells, tidy: Mapping[int, Sequence[Cell]]) -> str:
    """The mark that some cell shows beyond doubt. 1,234 and 1.234 show nothing by themselves."""
    texts = [
        (row, at, cell)
        for at, column in tidy.items()
        for row, cell in enumerate(column)
        if isinstance(cell, str)
    ]
    mark = next((mark for _, _, text in texts if (mark := _only_reading(text))), cells.usual_decimal)
    doubtful = (
        (row, at) for row, at, text in texts if (match := _EITHER.fullmatch(text)) and match[1] != mark
    )
    grouped = (text for _, _, text in texts if mark and _OTHER[mark] in text and _only_reading(text) == mark)
    if (cell := next(doubtful, None)) and not any(grouped):
        raise cells.error(
            *cell,
            "could be a decimal or have a thousands separator. "
            'Say which mark is the decimal one: decimal = "." or decimal = "," beside file.',
        )
    return mark or "."


def _number(cell: Cell, mark: str, cells: Cells, row: int, at: int) -> float:
    if isinstance(cell, datetime):
        raise cells.error(
            row, at, "is a date, not a number. A spreadsheet may have changed it: type it again."
        )
    if not isinstance(cell, str):
        return cell
    if _SCIENTIFIC.fullmatch(cell):  # 4.2e-05 means the same among decimal commas
        cell = cell.replace(_OTHER[mark], mark)
    if not _NUMBER[mark].fullmatch(cell):
        if is_number(cell):
            raise cells.error(row, at, f'does not have this table\'s decimal mark, "{mark}". Use one mark.')
        if _FAILED_FORMULA.fullmatch(cell):
            fault = (
                f'is a spreadsheet\'s error. Correct its formula, or set missing = ["{cell}"] if it is a gap.'
            )
        elif cell.startswith("="):
            fault = "is a formula that was never calculated. Recalculate it in a spreadsheet, and save."
        else:
            fault = "is not a number. Correct it, or delete the row."
        raise cells.error(row, at, fault)
    digits = cell.replace(_OTHER[mark], "").replace(mark, ".").rstrip("% ")
    mantissa, _, exponent = digits.lower().partition("e")
    if "%" in cell and len(exponent) < 9:
        return float(f"{mantissa}e{int(exponent or 0) - 2}")
    return float(digits)


def _only_reading(text: str) -> str | None:
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
    return marks[0] if len(marks) == 1 and not _SCIENTIFIC.fullmatch(text) else None
