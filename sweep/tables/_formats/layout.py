"""From rows to headed columns, for text and sheets alike: which row is the header, and which are data."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sweep._errors import Place
from sweep.tables._cells import Cell, Cells, Sought, as_text
from sweep.tables._date_spellings import spelling
from sweep.tables._numbers import is_blank, is_number

HEADER_WITHIN = 100


@dataclass(frozen=True, slots=True)
class Record:
    line: int
    cells: list[Any]

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones that spreadsheets leave at the right."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell != ""), default=0)

    @property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells[: self.width]]

    @property
    def has_data(self) -> bool:
        return any(map(is_datum, self.cells))


def is_datum(cell: Cell) -> bool:
    """Whether a cell is a number or a date."""
    return cell == cell if not isinstance(cell, str) else is_number(cell) or spelling(cell) is not None


def named_headers(records: Sequence[Record], sought: Sought) -> list[tuple[tuple[bool, int, int], Record]]:
    """Rows with wanted headings, and their scores: best right above data, then with most such headings."""
    return [
        ((following is not None and following.has_data, known, record.width), record)
        for record, following in zip(records, [*records[1:], None], strict=False)
        if (known := sum(map(sought.recognises, record.texts)))
    ]


def usual_width(records: Sequence[Record]) -> int:
    widths = Counter(record.width for record in [r for r in records if r.has_data] or records)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def header_by_shape(records: Sequence[Record]) -> Record:
    """The first row as wide as the data: of words, if there is one right above them."""
    width = usual_width(records)
    # R leaves the column of row names without a heading.
    wide = [at for at, r in enumerate(records) if r.width >= width - (width > 2 or r.cells == ["x"])]
    filled = [at for at in wide if sum(cell != "" for cell in records[at].cells) > 1 or width < 3] or wide
    worded = (
        at
        for at in filled[:3]
        if not records[at].has_data
        and any(r.has_data for r in records[at + 1 : at + 2])
        and (
            at == filled[0]
            or not any(text not in ("", "m", "M") and is_blank(text) for text in records[at].texts)
        )
    )
    first = next(worded, filled[0])
    # Words after rows of data are a gap such as "north,NA", not a header.
    if any(records[at].has_data and records[at].width >= width > 2 for at in filled if at < first):
        first = filled[0]
    return records[first]


def headed(
    header: Record, below: Sequence[Record], place: Place, describe: Callable[[int], str], **more: Any
) -> Cells:
    # Files joined end to end, such as one for each chain, repeat the header.
    repeats = header.cells if not header.has_data else None
    records = [record for record in below if record.cells != repeats]
    headings = header.texts
    for record in records:
        if len(record.cells) > len(headings) and record.width > len(headings):
            raise place.error(
                f"{describe(record.line)} has {record.width} cells, and the header {len(headings)}. "
                "Give each column a heading; with decimal commas, separate the cells with semicolons."
            )
        if len(record.cells) < len(headings):
            raise place.error(
                f"{describe(record.line)} has {len(record.cells)} of the header's {len(headings)} cells. "
                "Fill in the empty cells, or delete the row."
            )
    columns = {at: [record.cells[at] for record in records] for at in range(len(headings))}
    used = [at for at, column in columns.items() if headings[at] or any(cell != "" for cell in column)]
    lines = [record.line for record in records]
    return Cells(
        [headings[at] for at in used],
        [columns[at] for at in used],
        lines,
        place,
        describe,
        header.line,
        **more,
    )
