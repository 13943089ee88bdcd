"""The rows of a table design, from the user's file."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sweep._errors import Place
from sweep.language._specification import Specification
from sweep.study._sampling.designs import TableDesign
from sweep.study._schema import DesignTable
from sweep.tables._columns import Columns
from sweep.tables._read import locate, read_columns


def read_table(table: DesignTable, folder: Path, spec: Specification, label: str) -> dict[str, np.ndarray]:
    path = locate(table.file or "", folder, Place(label, "design", "file"))
    columns = _wanted_columns(table, spec, Place(label, "design", "columns"))
    return read_columns(path, columns, table.decimal)


def table_design(rows: Mapping[str, np.ndarray], seed: int) -> TableDesign:
    values = {name: np.array(column, dtype=float) for name, column in rows.items()}
    digest = hashlib.sha256()
    for column in values.values():
        column.flags.writeable = False
        digest.update(column.astype("<f8", copy=False).data)
    count = len(next(iter(values.values())))
    return TableDesign(n=count, seed=seed, columns=tuple(values), digest=digest.hexdigest(), values=values)


def _wanted_columns(table: DesignTable, spec: Specification, place: Place) -> Columns:
    if table.columns is None:
        return Columns({name: name for name in spec.parameters}, chosen=False, states=tuple(spec.states))
    if not table.columns:
        raise place.error("is empty. List the parameters to read, or remove it to read all.")
    named = table.columns if isinstance(table.columns, dict) else {name: name for name in table.columns}
    return Columns(named, chosen=True)
