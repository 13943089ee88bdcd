"""Finding a table, and reading it by the reader of its format."""

from pathlib import Path

import numpy as np

from sweep._errors import Place, suggest
from sweep._files import NETCDF_SIGNATURES, decode
from sweep.tables._columns import Columns
from sweep.tables._csv_table import read_cells

MAX_CSV_BYTES = 2**28
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"\x93NUM")


def read_columns(path: Path, columns: Columns, decimal: str | None) -> dict[str, np.ndarray]:
    place = Place(str(path))
    try:
        with path.open("rb") as file:
            start = file.read(4)
            data = b"" if start in NETCDF_SIGNATURES else start + file.read(MAX_CSV_BYTES)
    except OSError as error:
        raise place.error(f"cannot be read ({error.strerror}). Is it open in another program?") from None
    if start in NETCDF_SIGNATURES:
        from sweep.tables._netcdf_table import read_netcdf

        return read_netcdf(path, columns, place)
    if start.startswith(_OTHER_FORMATS):
        raise place.error("this is a workbook, an archive or another binary file. Save it as CSV or NetCDF.")
    if len(data) > MAX_CSV_BYTES:
        raise place.error(f"is over the limit of {MAX_CSV_BYTES >> 20} MiB for CSV. Save it as NetCDF.")
    return read_cells(decode(data, place), columns, place).numbers(decimal)


def locate(name: str, folder: Path, place: Place) -> Path:
    path = folder / Path(name.replace("\\", "/")).expanduser()
    try:
        if path.is_file():
            return path
        beside = [
            each.name for each in path.parent.glob("*") if each.suffix.lower() in (".csv", ".tsv", ".nc")
        ]
    except OSError as error:
        raise place.error(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    advice = suggest(path.name, beside) if beside else "The path is taken from the study's folder."
    raise place.error(f"there is no file {path}. {advice}")
