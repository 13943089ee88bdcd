"""The rows of a table design, from the user's file."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sweep._errors import Place, suggest
from sweep._files import NETCDF_SIGNATURES, decode
from sweep.model._specification import Specification
from sweep.study._columns import Columns
from sweep.study._csv_table import read_cells
from sweep.study._design import TableDesign
from sweep.study._limits import MAX_CSV_BYTES
from sweep.study._schema import DesignTable

_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"\x93NUM")


def read_table(table: DesignTable, folder: Path, spec: Specification, label: str) -> dict[str, np.ndarray]:
    path = _locate(table.file or "", folder, Place(label, "design", "file"))
    place = Place(str(path))
    columns = _wanted_columns(table, spec, Place(label, "design", "columns"))
    try:
        with path.open("rb") as file:
            start = file.read(4)
            data = b"" if start in NETCDF_SIGNATURES else start + file.read(MAX_CSV_BYTES)
    except OSError as error:
        raise place.error(f"cannot be read ({error.strerror}). Is it open in another program?") from None
    if start in NETCDF_SIGNATURES:
        from sweep.study._netcdf_table import read_netcdf

        return read_netcdf(path, columns, place)
    if start.startswith(_OTHER_FORMATS):
        raise place.error("this is a workbook, an archive or another binary file. Save it as CSV or NetCDF.")
    if len(data) > MAX_CSV_BYTES:
        raise place.error(f"is over the limit of {MAX_CSV_BYTES >> 20} MiB for CSV. Save it as NetCDF.")
    return read_cells(decode(data, place), columns, place).numbers(table.decimal)


def table_design(rows: Mapping[str, np.ndarray], seed: int) -> TableDesign:
    values = {name: np.array(column, dtype=float) for name, column in rows.items()}
    digest = hashlib.sha256()
    for column in values.values():
        column.flags.writeable = False
        digest.update(column.astype("<f8", copy=False).data)
    count = len(next(iter(values.values())))
    return TableDesign(n=count, seed=seed, columns=tuple(values), digest=digest.hexdigest(), values=values)


def _locate(name: str, folder: Path, place: Place) -> Path:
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


def _wanted_columns(table: DesignTable, spec: Specification, place: Place) -> Columns:
    if table.columns is None:
        return Columns({name: name for name in spec.parameters}, chosen=False, states=tuple(spec.states))
    if not table.columns:
        raise place.error("is empty. List the parameters to read, or remove it to read all.")
    named = table.columns if isinstance(table.columns, dict) else {name: name for name in table.columns}
    return Columns(named, chosen=True)
