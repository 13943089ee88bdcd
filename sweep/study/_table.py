"""The rows of a table design, from the user's file."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sweep._element import array_of, has_indices
from sweep._errors import Place
from sweep.language._specification import Specification
from sweep.study._changes import FORMULA_TABLES, words_in
from sweep.study._sampling.designs import TableDesign
from sweep.study._schema import DesignTable, StudyFile
from sweep.tables._columns import Columns
from sweep.tables._keys import FILE_KEYS, FileKeys
from sweep.tables._numbers import complete
from sweep.tables._read import read_cells


def read_table(table: DesignTable, folder: Path, spec: Specification, label: str) -> dict[str, np.ndarray]:
    columns = _wanted_columns(table, spec, Place(label, "design", "columns"))
    keys = FileKeys(**{key: value for key, value in table if key in FILE_KEYS})
    cells = read_cells(keys, folder, Place(label, "design", "file"), columns.sought)
    positions = columns.locate(cells)
    return dict(zip(positions, complete(cells, list(positions.values()), keys), strict=True))


def with_fitted(spec: Specification, file: StudyFile, fit_document: str, place: Place) -> Specification:
    """Add the parameters of a fit that the model lacks, such as the share of cases reported."""
    fitted = json.loads(fit_document)["study"]["uncertain"] if fit_document else ()
    used = words_in(file.model_dump(include={*FORMULA_TABLES, "outputs", "scenarios"}))
    unknown = used - {*spec.scope.roles, *map(array_of, (*spec.parameters, *file.outputs, *file.grid))}
    return spec.with_parameters({key: 0.0 for key in fitted if array_of(key) in unknown}, place)


def table_design(rows: Mapping[str, np.ndarray], seed: int, cautions: Sequence[str] = ()) -> TableDesign:
    values = {name: np.array(column, dtype=float) for name, column in rows.items()}
    digest = hashlib.sha256()
    for column in values.values():
        column.flags.writeable = False
        digest.update(column.astype("<f8", copy=False).data)
    count = len(next(iter(values.values())))
    return TableDesign(
        n=count,
        seed=seed,
        columns=tuple(values),
        digest=digest.hexdigest(),
        values=values,
        fit_cautions=tuple(cautions),
    )


def _elements(name: str, spec: Specification) -> list[str]:
    """An array's name stands for all its elements."""
    if name in spec.parameters:
        return [name]
    return [each for each in spec.parameters if has_indices(each) and array_of(each) == name] or [name]


def _wanted_columns(table: DesignTable, spec: Specification, place: Place) -> Columns:
    if table.columns is not None and not table.columns:
        raise place.error("is empty. List the parameters to read, or remove it to read all.")
    names = [each for name in table.columns or spec.parameters for each in _elements(name, spec)]
    return Columns(
        table.columns if isinstance(table.columns, dict) else {name: name for name in names},
        chosen=table.columns is not None,
        meanings={name: f"the state {name}" for name in spec.states}
        | {name: f"the definition {name}" for name in spec.definitions},
        units={name: parameter.unit for name, parameter in spec.parameters.items()},
        time_unit=spec.time_unit,
        remedy='To use it as it is, set [design] columns = {{ {name} = "{heading}", ... }}.',
    )
