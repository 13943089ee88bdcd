"""CSV and its kin as people save them: the separator, comments and R's row names."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from sweep._encodings import Decoded
from sweep._errors import Place
from sweep.tables._cells import Cells, Sought, warn
from sweep.tables._formats import layout
from sweep.tables._formats.layout import Record, is_datum
from sweep.tables._formats.stan import without_warmup
from sweep.tables._numbers import is_number

_DELIMITERS = ("\t", ";", "|", ",", " ")
# numpy.savetxt writes its header as the last comment above the numbers.
_COMMENTED_HEADER = re.compile(
    r"\A((?:#.*\n)*)#(?: |(?=[^\W\d]))(.*\n)(?=[-+.,;| \t\d][-+.,;|/: \t\deE]*(?:\n|\Z))"
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_NUMBERED = re.compile(r"# ?\d+")


def read_text_table(decoded: Decoded, sought: Sought | None, place: Place) -> Cells:
    text = _COMMENTED_HEADER.sub(r"\1\2", _INVISIBLE.sub("", decoded.text))
    lines = [f"{line}\n" for line in text.split("\n")]
    starts = {delimiter: _first_records(lines, delimiter) for delimiter in _DELIMITERS}
    if sought is None:
        delimiter, header = _by_shape(starts, place)
    elif found := _by_name(starts, sought, lines):
        delimiter, header = found
    else:
        seen = _by_shape(starts, place)[1].texts if any(starts.values()) else []
        Cells([], [], [], place, guesses=decoded.guesses).trusted(seen)
        raise place.error(sought.none_found(seen))
    try:
        records = [record for record in _records(lines, delimiter) if record.line > header.line]
        if labelled := _rows_with_hash(lines, delimiter, header, records, sought, place):
            records = [record for record in _records(lines, delimiter, labelled) if record.line > header.line]
    except csv.Error as error:
        raise place.error(f"this is not readable as CSV ({error}). Look for an unclosed quote.") from None
    records = without_warmup(lines, header, records, place)
    if records and _has_unheaded_row_names(delimiter, header, records, lines):
        header = Record(header.line, ["", *header.cells])
    usual = None if delimiter == ";" else "."
    return layout.headed(
        header,
        records,
        place,
        "line {}".format,
        usual_decimal=usual,
        guesses=decoded.guesses,
        code_page=decoded.code_page,
    )


def _records(lines: Sequence[str], delimiter: str, rows: Collection[int] = ()) -> Iterator[Record]:
    """Rows that are neither empty nor comments. The lines numbered in `rows` are not comments."""
    kept = (
        "\n" if line[0] == "#" and number not in rows and _is_comment(line, delimiter) else line
        for number, line in enumerate(lines, 1)
    )
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    previous = 0
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield Record(previous + 1, cells)
        previous = reader.line_num


def _is_comment(line: str, delimiter: str) -> bool:
    """Stan writes comments with #. A column headed #, and errors such as #N/A, are not comments."""
    is_heading = delimiter != " " and line.startswith(f"#{delimiter}")
    is_error = re.match(r"#([A-Z/0]*[A-Z][A-Z/0]*[!?]?|##+)[,;\t|]|#(N/A|[A-Z/0]+[!?])\s*$", line)
    return line.startswith("#") and not (is_heading or is_error)


def _rows_with_hash(
    lines: Sequence[str],
    delimiter: str,
    header: Record,
    records: Sequence[Record],
    sought: Sought | None,
    place: Place,
) -> set[int]:
    """The lines that start with # and yet are rows, with a label such as #1."""
    hashed = [
        Record(number, [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))])
        for number, line in enumerate(lines[header.line :], header.line + 1)
        if line[0] == "#" and _is_comment(line, delimiter)
    ]
    widths = {header.width, len(header.cells), len(records[0].cells) if records else header.width + 1}
    shaped = [
        record
        for record in hashed
        if len(record.cells) in widths
        and (_NUMBERED.fullmatch(record.cells[0]) or re.match(r"#[^\s#]", record.cells[0]))
    ]
    others = [record.cells[0] for record in records if record.cells != header.cells]
    if not shaped or not others:
        return {record.line for record in shaped}
    if all(map(is_datum, others)):
        is_wanted = sought is None or sought.recognises(header.cells[0])
        if not is_wanted and (both := [r for r in shaped if re.fullmatch(r"#\d+", r.cells[0])]):
            raise place.error(
                f'line {both[0].line} starts with "{both[0].cells[0]}", so it could be a row or a comment. '
                "Remove the #, or delete the line."
            )
        return set()
    rows = {record.line for record in shaped if re.match(r"# ?\d", record.cells[0])}
    if skipped := [str(r.line) for r in shaped if r.line not in rows and r.has_data]:
        warn(place, f"left out as comments: line {', '.join(skipped[:8])}. Put a label with # in quotes.")
    return rows


def _first_records(lines: Sequence[str], delimiter: str) -> list[Record]:
    try:
        return list(islice(_records(lines, delimiter), layout.HEADER_WITHIN))
    except csv.Error:
        return []


def _is_misread(delimiter: str, record: Record) -> bool:
    return delimiter == " " and any(mark in "".join(record.cells) for mark in _DELIMITERS[:-1])


def _by_name(
    starts: dict[str, list[Record]], sought: Sought, lines: Sequence[str]
) -> tuple[str, Record] | None:
    scored = [
        # Spaces separate cells only if the row below agrees: "beta (1/day)" is one heading.
        (score, delimiter, record)
        for delimiter, records in starts.items()
        for score, record in layout.named_headers(records, sought)
        if not _is_misread(delimiter, record) and (delimiter != " " or _is_spaced(record, records))
    ]
    if not scored:
        return None
    _, delimiter, header = max(scored, key=lambda each: each[0])
    if len(header.cells) > 1:
        return delimiter, header
    # A lone heading shows no separator, and a comma below it is most likely a decimal comma.
    for delimiter, records in starts.items():
        below = [record for record in records if record.line > header.line]
        if (
            below
            and all(r.has_data for r in below)
            and _has_unheaded_row_names(delimiter, header, below, lines)
            and (delimiter != " " or lines[below[0].line - 1].startswith('"') or is_number(below[0].cells[0]))
        ):
            return delimiter, header
    return "\t", header


def _is_spaced(header: Record, records: Sequence[Record]) -> bool:
    below = next((record for record in records if record.line > header.line), None)
    return below is None or below.width >= header.width


def _by_shape(starts: dict[str, list[Record]], place: Place) -> tuple[str, Record]:
    for delimiter, records in starts.items():
        if layout.usual_width(records) > 1 and (delimiter == " " or _splits_most(records)):
            return delimiter, layout.header_by_shape(records)
    if not starts["\t"]:
        raise place.error("there is no table in this file. Give it a header, and rows below it.")
    return "\t", starts["\t"][0]


def _splits_most(records: Sequence[Record]) -> bool:
    """A title may hold another separator than the table."""
    last = records[-5:]
    return 2 * sum(len(record.cells) > 1 for record in last) >= len(last)


def _has_unheaded_row_names(
    delimiter: str, header: Record, records: Sequence[Record], lines: Sequence[str]
) -> bool:
    """R's write.table gives each row a name, and the header one cell fewer."""
    width = len(header.cells)
    if any(len(record.cells) != width + 1 for record in records) or not records[0].cells[-1]:
        return False
    names = [record.cells[0] for record in records]
    if len(set(names)) < len(names):
        return False
    if lines[records[0].line - 1].startswith('"') or not any(map(is_datum, names)):
        return True
    # Unquoted, "1,5" and "2,5" under one heading are as likely to be decimals.
    counts_up = names == [str(row + 1) for row in range(len(names))]
    return counts_up and (delimiter not in ", " or (width > 1 and len(names) > 2))
