"""Choosing a table's rows by their values, and noticing rows that do not belong with the others."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep._errors import suggest
from sweep.tables._cells import Cell, Cells, as_text, quoted, warn
from sweep.tables._columns import find, plain
from sweep.tables._date_spellings import spelling
from sweep.tables._keys import RowValue
from sweep.tables._numbers import is_number

_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median", re.IGNORECASE)
_REPLICATE = re.compile(r"(\w+_)?(rep|replicate|replica|réplica|repeat|repetition)(_?(id|no|nr|number))?")


def picked(cells: Cells, rows: Mapping[str, RowValue | list[RowValue]]) -> Cells:
    """Keep the rows that have one of the wanted values in each of the named columns."""
    for heading, wanted in rows.items():
        at = find(cells, heading)
        texts = [as_text(cell) for cell in cells.columns[at]]
        distinct, chosen = list(dict.fromkeys(texts)), set[str]()
        for value in wanted if isinstance(wanted, list) else [wanted]:
            text = str(value) if isinstance(value, bool) else as_text(value)
            if not (matches := _matches(text, distinct)):
                cells.trusted(distinct)
                advice = suggest(text, filter(None, distinct))
                among = f" among those chosen by {', '.join(cells.picked)}" if cells.picked else ""
                raise cells.place.error(
                    f'rows: no row{among} has "{text}" in column {cells.name(at)}. {advice}'
                )
            if others := [m for m in matches if m.casefold() != text.casefold() and not is_number(m)]:
                warn(cells.place, f'rows: {quoted(others)} in column {cells.name(at)} is taken as "{text}".')
            chosen.update(matches)
        kept = [row for row, text in enumerate(texts) if text in chosen]
        cells = replace(cells.taking(kept), picked=(*cells.picked, cells.headings[at]))
    return cells


def _matches(wanted: str, texts: Sequence[str]) -> list[str]:
    """Letters and numbers may be spelt otherwise. As a last resort, single precision will do."""
    number = _as_float(wanted)
    found = [t for t in texts if _folded(t) == _folded(wanted) or _as_float(t) == number]
    with np.errstate(over="ignore"):
        return found or [
            text for text in texts if number % 1 and _as_float(text) == float(np.float32(number))
        ]


def _folded(text: str) -> str:
    """Drop letter case, Latin accents, extra spaces and a closing full stop or footnote mark."""
    letters = re.sub("(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", text).casefold())
    return " ".join(letters.split()).rstrip(".*†") or text


def _as_float(text: str) -> float:
    return float(text.replace(",", ".")) if re.fullmatch(r"[+-]?\d+([.,]\d+)?", text) else np.nan


def telling_column(cells: Cells, groups: Iterable[Sequence[int]], used: Collection[int]) -> int | None:
    """Find a column of categories, such as places, in which the rows of some group differ.

    Other measurements and the names of samples differ too, but have far more values than a group has rows.
    """
    groups = list(groups)
    largest, scores = max(map(len, groups)), {}
    for at, heading in enumerate(cells.headings):
        if at in used or heading in cells.picked or _REPLICATE.fullmatch(plain(heading)):
            continue
        texts = [as_text(cell) for cell in cells.columns[at]]
        distinct = set(texts) - {""}
        is_text = not any(map(is_number, distinct))
        most = 0.75 * len(texts) if is_text else 1.5 * largest
        if len(distinct) <= max(most, largest):
            told_apart = sum(len({texts[row] for row in group} - {""}) > 1 for group in groups)
            if told_apart > (0 if is_text else 0.9 * len(groups)):
                scores[at] = (told_apart, is_text, -len(distinct), -at)
    return max(scores, key=scores.__getitem__, default=None)


def picking_advice(cells: Cells, at: int, rows: Sequence[int]) -> str:
    """Name the column that tells some rows apart, and the key that chooses among them."""
    values = list(dict.fromkeys(as_text(cells.columns[at][row]) for row in rows))
    heading = cells.headings[at]
    key = heading if re.fullmatch(r"[A-Za-z_]\w*", heading, re.ASCII) else f'"{heading}"'
    return (
        f"Column {cells.name(at)} tells them apart ({quoted(values, 4)}). "
        f'Choose with rows = {{ {key} = "{values[0][:40]}" }}'
    )


def _is_date(cell: Cell) -> bool:
    return not is_number(text := as_text(cell)) and spelling(text) is not None


def refuse_totals(cells: Cells, times: Collection[int] = ()) -> None:
    """Refuse a closing row of totals or means. A row with a date, or a number in `times`, is never one."""
    count = len(cells.lines)
    for row in range(max(count - 5, 0), count) if cells.header_line else ():
        is_timed = times and all(re.search(r"\d", as_text(cells.columns[at][row])) for at in times)
        if is_timed or any(_is_date(column[row]) for column in cells.columns):
            continue
        for heading, column in zip(cells.headings, cells.columns, strict=True):
            text = as_text(column[row])
            # A column that says "mean" in every row describes the rows.
            is_summary = _SUMMARY.fullmatch(text) and heading not in cells.picked
            if is_summary and (count == 1 or any(cell != text for cell in column)):
                remedy = "Delete it, or choose the others with rows."
                raise cells.place.error(f'{cells.where(row)} is a "{text}" row, not data. {remedy}')
