"""A sheet of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sweep._errors import InputError, Place, suggest
from sweep.tables._cells import Cells, Sought, quoted
from sweep.tables._formats import layout
from sweep.tables._formats.formulas import faulty_cells
from sweep.tables._formats.frame import as_cell
from sweep.tables._formats.layout import Record

MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 10**8
_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')


def read_workbook(data: bytes, sheet: str | int | None, sought: Sought | None, place: Place) -> Cells:
    with _refusing_damage(place):
        _check_size(data, place)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: records
            for name in _candidates(book, sheet, place)
            if (records := _records(book, data, name))
        }
    if not sheets:
        raise place.error("the sheet is empty. Choose another with sheet, or fill it in.")
    headers = {name: header for name, records in sheets.items() if (header := _header(records, sought))}
    if sought and not headers:
        name, records = next(iter(sheets.items()))
        seen = layout.header_by_shape(records[: layout.HEADER_WITHIN]).texts
        raise _of_sheet(place, name).error(sought.none_found(seen))
    if len(headers) > 1:
        headers = {n: h for n, h in headers.items() if any(r.has_data for r in sheets[n])} or headers
    if len(headers) > 1:
        raise place.error(f'has the sheets {quoted(headers)}. Choose one: sheet = "{next(iter(headers))}".')
    ((name, header),) = headers.items()
    below = [record for record in sheets[name] if record.line > header.line]
    return layout.headed(header, below, _of_sheet(place, name), "row {}".format)


def _of_sheet(place: Place, name: str) -> Place:
    return replace(place, file=f'{place.file}, sheet "{name}"')


@contextmanager
def _refusing_damage(place: Place) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise place.error(
            f"this is not a workbook that can be read ({str(error)[:80]}). "
            "Save it as .xlsx, .ods or CSV, without a password."
        ) from None


def _check_size(data: bytes, place: Place) -> None:
    """The reader holds a sheet's whole rectangle, and ends the process if that does not fit in memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise place.error(f"unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB. Save the table as NetCDF.")
        for name in archive.namelist():
            with archive.open(name) as part:
                extent = _EXTENT.search(part.read(4096))
            if extent:
                width = sum((letter - 64) * 26**power for power, letter in enumerate(extent[1][::-1]))
                if width * int(extent[2]) > MAX_CELLS:
                    corner = (extent[1] + extent[2]).decode()
                    raise place.error(f"a sheet reaches to cell {corner}. Copy the table to a new workbook.")


def _candidates(book: CalamineWorkbook, sheet: str | int | None, place: Place) -> list[str]:
    tables = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    shown = [each.name for each in tables if each.visible == SheetVisibleEnum.Visible]
    names = [each.name for each in tables]
    if sheet is None:
        return shown
    if str(sheet) in names:
        return [str(sheet)]
    if isinstance(sheet, int) and 1 <= sheet <= len(shown):
        return [shown[sheet - 1]]
    counting = " Sheets are numbered from 1." if isinstance(sheet, int) else ""
    raise place.error(f'there is no sheet "{sheet}".{counting} {suggest(str(sheet), names)}')


def _records(book: CalamineWorkbook, data: bytes, name: str) -> list[Record]:
    sheet = book.get_sheet_by_name(name)
    top, left = sheet.start or (0, 0)
    rows = {line: [as_cell(value) for value in row] for line, row in enumerate(sheet.to_python(), top)}
    if faults := faulty_cells(data, name):
        columns = [column for _, column in faults]
        first, last = min(left, *columns), max(left + sheet.width - 1, *columns)
        for line in {*rows, *(line for line, _ in faults)}:
            row = dict(enumerate(rows.get(line, ()), left))
            rows[line] = [faults.get((line, at), row.get(at, "")) for at in range(first, last + 1)]
    records = (Record(line + 1, rows[line]) for line in sorted(rows))
    return [record for record in records if any(cell != "" for cell in record.cells)]


def _header(records: list[Record], sought: Sought | None) -> Record | None:
    start = records[: layout.HEADER_WITHIN]
    if sought is None:
        return layout.header_by_shape(start)
    return max(layout.named_headers(start, sought), key=lambda each: each[0], default=(None, None))[1]
