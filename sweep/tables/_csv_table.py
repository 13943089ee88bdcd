"""The layout of a CSV file as people save it: its separator, header and rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from sweep._errors import Place
from sweep.tables._columns import Columns
from sweep.tables._csv_numbers import Cells, is_number

_DELIMITERS = ("\t", ";", "|", ",", " ")
_HEADER_WITHIN = 50
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median", re.IGNORECASE)
# numpy.savetxt writes its header as the last comment above the numbers.
_COMMENTED_HEADER = re.compile(r"\A((?:#.*\n)*)# (.*\n)(?=[-+.,;| \t\d][-+.,;| \t\deE]*(?:\n|\Z))")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


@dataclass(frozen=True, slots=True)
class _Record:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: _Record


def read_cells(text: str, columns: Columns, place: Place) -> Cells:
    text = _COMMENTED_HEADER.sub(r"\1\2", _INVISIBLE.sub("", text))
    layout = _find_header(text, columns, place)
    header = _trimmed(layout.header.cells)
    try:
        below = (r for r in _records(text, layout.delimiter) if r.line > layout.header.line)
        # Files joined end to end, such as one for each chain, repeat the header.
        records = [record for record in below if record.cells != layout.header.cells]
    except csv.Error as error:
        raise place.error(f"this is not readable as CSV ({error}). Look for an unclosed quote.") from None
    if not records:
        raise place.error(f"there are no rows below the header in line {layout.header.line}.")
    if _has_unheaded_row_names(layout, records, text):
        header = ["", *header]
    positions = columns.locate(header, place)
    _check_rows(records, header, place)
    cells = {name: [record.cells[at] for record in records] for name, at in positions.items()}
    return Cells(cells, [record.line for record in records], layout.delimiter, place)


def _records(text: str, delimiter: str) -> Iterator[_Record]:
    """Rows that are neither empty nor comments."""
    lines = ("\n" if _is_comment(line, delimiter) else line for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    previous = 0
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield _Record(previous + 1, cells)
        previous = reader.line_num


def _is_comment(line: str, delimiter: str) -> bool:
    """Stan writes comments with #. A column headed #, and errors such as #N/A, are not comments."""
    if not line.startswith("#"):
        return False
    is_heading = delimiter != " " and line.startswith(f"#{delimiter}")
    return not (is_heading or re.match(r"#([A-Z/0!?]+|##+)[,;\t|]|#(N/A|[A-Z/0]+[!?])\s*$", line))


def _find_header(text: str, columns: Columns, place: Place) -> _Layout:
    """The separator and early line that name the most parameters, preferring one right above numbers."""
    best, best_score = None, (False, 0, 0)
    for delimiter in _DELIMITERS:
        records = _first_records(text, delimiter)
        for record, following in zip(records, [*records[1:], None], strict=False):
            known = sum(map(columns.recognises, record.cells))
            numbers = sum(map(is_number, following.cells)) if following else 0
            score = (numbers > 0, known, len(_trimmed(record.cells)))
            is_misread = delimiter == " " and any(mark in "".join(record.cells) for mark in _DELIMITERS[:-1])
            if known and score > best_score and not is_misread:
                best, best_score = _Layout(delimiter, record), score
    if best is None:
        firsts = [
            record.cells for delimiter in _DELIMITERS[:-1] for record in _first_records(text, delimiter)[:1]
        ]
        raise place.error(columns.none_found(max(firsts, key=len, default=[])))
    if len(best.header.cells) == 1:
        return _single_column(text, best.header)
    return best


def _first_records(text: str, delimiter: str) -> list[_Record]:
    try:
        return list(islice(_records(text, delimiter), _HEADER_WITHIN))
    except csv.Error:
        return []


def _single_column(text: str, header: _Record) -> _Layout:
    """A lone heading shows no separator, and a comma below it is most likely a decimal comma."""
    for delimiter in _DELIMITERS:
        layout = _Layout(delimiter, header)
        below = [record for record in _first_records(text, delimiter) if record.line > header.line]
        if below and _has_unheaded_row_names(layout, below, text):
            return layout
    return _Layout("\t", header)


def _has_unheaded_row_names(layout: _Layout, records: Sequence[_Record], text: str) -> bool:
    """R's write.table gives each row a name, and the header one cell fewer."""
    width = len(layout.header.cells)
    if any(len(record.cells) != width + 1 for record in records) or not records[0].cells[-1]:
        return False
    names = [record.cells[0] for record in records]
    if len(set(names)) < len(names):
        return False
    first_line = next(islice(io.StringIO(text, newline=None), records[0].line - 1, None))
    if first_line.startswith('"') or not any(map(is_number, names)):
        return True
    # Unquoted, "1,5" and "2,5" under one heading are as likely to be decimals.
    counts_up = names == [str(row + 1) for row in range(len(names))]
    return counts_up and (layout.delimiter not in ", " or (width > 1 and len(names) > 2))


def _check_rows(records: Sequence[_Record], header: Sequence[str], place: Place) -> None:
    for record in records:
        if len(record.cells) > len(header) and any(record.cells[len(header) :]):
            raise place.error(
                f"line {record.line} has {len(_trimmed(record.cells))} cells, and the header {len(header)}. "
                "Give each column a heading; with decimal commas, separate the cells with semicolons."
            )
        if len(record.cells) < len(header):
            raise place.error(
                f"line {record.line} has {len(record.cells)} of the header's {len(header)} cells. "
                "Fill in the empty cells, or delete the row."
            )
    for record in records[-5:]:
        if label := next(filter(_SUMMARY.fullmatch, record.cells), None):
            raise place.error(f'line {record.line} is a "{label}" row, not a parameter set. Delete it.')


def _trimmed(cells: Sequence[str]) -> list[str]:
    """Without the empty cells that spreadsheets leave at the right."""
    return list(cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)])
