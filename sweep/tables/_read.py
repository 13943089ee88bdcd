"""Finding a table, and reading it by the reader of its format, which its first bytes show."""

import gzip
import io
import zlib
from dataclasses import replace
from itertools import islice
from pathlib import Path

from sweep._encodings import decode
from sweep._errors import Place, suggest
from sweep._files import NETCDF_SIGNATURES
from sweep.tables._cells import Cells, Sought
from sweep.tables._formats.frame import read_frame
from sweep.tables._formats.text import read_text_table
from sweep.tables._keys import FileKeys, is_frame
from sweep.tables._picking import picked, refuse_totals

MAX_BYTES = 2**28
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BLOCK = 1 << 20
_OTHER_FORMATS = (b"PAR1", b"\x93NUM", b"BZh9", b"\xfd7zX", b"%PDF", b"RDX", b"X\n\0\0", b"ARROW1")
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".nc")


def read_cells(
    keys: FileKeys, folder: Path, place: Place, sought: Sought | None = None, has_times: bool = False
) -> Cells:
    """Read the rows that the keys choose. Without `sought`, the header is known by its shape alone.

    `place` is what refers to the table. With `has_times`, looking for a row of totals is left to the caller.
    """
    cells = read_all_cells(keys, folder, place, sought)
    if not cells.lines:
        raise cells.place.error(f"there are no rows below the header in {cells.describe(cells.header_line)}.")
    cells = picked(cells, keys.rows or {})
    if not has_times:
        refuse_totals(cells)
    return cells


def read_all_cells(keys: FileKeys, folder: Path, place: Place, sought: Sought | None = None) -> Cells:
    if is_frame(keys.file):
        return read_frame(keys.file, sought, replace(place, key=f"{place.key} (data frame)".strip()))
    if not keys.file:
        raise place.error('needs a table. Give its path, as in file = "table.csv".')
    path = _locate(keys.file, folder, place)
    place = Place(str(path))
    data = _content(path, place)
    if data.startswith(_WORKBOOKS):
        from sweep.tables._formats.workbook import read_workbook

        return read_workbook(data, keys.sheet, sought, place)
    if keys.sheet is not None:
        raise place.error("is not a workbook, so it has no sheets. Remove the key sheet.")
    if data in NETCDF_SIGNATURES:
        from sweep.tables._formats.netcdf import read_netcdf

        return read_netcdf(path, sought, place)
    if data.startswith(_OTHER_FORMATS + NETCDF_SIGNATURES):
        raise place.error("this kind of file is not read. Save it as CSV, .xlsx, .ods or plain NetCDF.")
    return read_text_table(decode(data, place, keys.encoding), sought, place)


def _content(path: Path, place: Place) -> bytes:
    """Return the unpacked bytes of a file, or just the signature of a NetCDF file."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
            data = start if start in NETCDF_SIGNATURES else start + _up_to_the_limit(file)
    except OSError as error:
        raise place.error(f"cannot be read ({error.strerror}). Is it open in another program?") from None
    if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
        try:
            data = _up_to_the_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise place.error(f"cannot be unpacked ({error}). Copy or compress it again.") from None
    if len(data) > MAX_BYTES:
        raise place.error(f"is over the limit of {MAX_BYTES >> 20} MiB. Save it as NetCDF.")
    return data


def _up_to_the_limit(file: io.BufferedIOBase) -> bytes:
    """Read a little past the limit. In one call that would reserve all of it, which is slow on Windows."""
    return b"".join(islice(iter(lambda: file.read(_BLOCK), b""), MAX_BYTES // _BLOCK + 1))


def _locate(name: str, folder: Path, place: Place) -> Path:
    try:
        path = folder / Path(name.replace("\\", "/")).expanduser()
        if path.is_file():
            return path
        beside = [each.name for each in path.parent.glob("*") if each.suffix.lower() in _SUFFIXES]
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise place.error(f"{name} cannot be read ({reason}). Check the path.") from None
    advice = (
        suggest(path.name, beside) if beside else "The path starts from the folder of the file that names it."
    )
    raise place.error(f"there is no file {path}. {advice}")
