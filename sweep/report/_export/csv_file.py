"""sweep.write_csv: a table of a result as CSV, a few thousand rows at a time."""

import gzip
import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import product, repeat
from pathlib import Path
from typing import TextIO

import numpy as np
import xarray as xr

from sweep._errors import SweepWarning, printable, suggest
from sweep._files import replacing
from sweep.report._destination import destination
from sweep.report._export.tables import TidyTable, tables_of
from sweep.report._selection import At, Result, Selection, selected
from sweep.report._table import ReportTable

SUFFIXES = (".csv", ".csv.gz")
_VALUES_AT_ONCE = 2**19
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")


def write_csv(
    result: Result,
    out: str | os.PathLike[str] | TextIO,
    table: str | None = None,
    *,
    only: str | Sequence[str] | None = None,
    at: At = None,
    overwrite: bool = False,
) -> None:
    """Write one tidy table of a result. Numbers keep every digit, and a missing one is an empty cell.

    Args:
        out: A path that ends in .csv or .csv.gz, or an open text file.
        table: "runs", "series", "summaries", "indices", "predictions", "policy" or "branches". By
            default the runs, or what a result without them is about.
        only: The outputs to write. By default all.
        at: Values to which grid keys, or "time", are fixed. Each picks the nearest that was run.
        overwrite: Replace a file that does not start with the same header.
    """
    with selected(result, at) as selection:
        tidy = _chosen(selection, table, selection.only(only))
        if not isinstance(out, str | os.PathLike):
            write_tables(out, tidy.blocks, tidy.headings)
            return
        path = destination(out, SUFFIXES, _header(tidy.headings).encode(), overwrite)
        with replacing(path) as partial, _open(partial, _is_ascii(tidy)) as file:
            write_tables(file, tidy.blocks, tidy.headings)


def write_tables(file: TextIO, tables: Sequence[ReportTable], headings: Sequence[str] = ()) -> None:
    """Write tables one below the other, under `headings` or else under those of the first."""
    headings = headings or [each.heading for each in tables[0].columns]
    file.write(_header(headings))
    for table in tables:
        file.writelines(_lines(table, headings))


def _chosen(result: Selection, table: str | None, outputs: list[str]) -> TidyTable:
    tables = tables_of(result, outputs)
    if table is not None and table not in tables:
        is_summary = table in ("runs", "series") and result.data.attrs.get("keep") == "summary"
        cause = ', as its study has [store] keep = "summary"' if is_summary else ""
        raise result.error(f'it has no table "{table}"{cause}. {suggest(table, tables)}')
    if table is None and list(tables)[:2] == ["runs", "series"]:
        series = ", ".join(name for name in outputs if result.is_series(name))
        message = f"the table of runs has no room for a series ({series}). For that, use --table series."
        warnings.warn(printable(message), SweepWarning, stacklevel=3)
    return tables[table or next(iter(tables))]()


def _header(headings: Sequence[str]) -> str:
    return ",".join(map(_text, headings)) + "\n"


def _open(path: Path, is_ascii: bool) -> TextIO:
    """Spreadsheets need a byte-order mark to read UTF-8, but some other readers trip over it."""
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    if path.name.lower().endswith(".gz"):
        return gzip.open(path, "wt", compresslevel=1, encoding=encoding, newline="")
    return path.open("w", encoding=encoding, newline="")


def _is_ascii(tidy: TidyTable) -> bool:
    columns = (each.variable for block in tidy.blocks for each in block.columns)
    labels = ["".join(each.values.flat) for each in columns if _is_text(each)]
    return all(text.isascii() for text in (*tidy.headings, *labels))


def _is_text(column: xr.Variable) -> bool:
    return column.dtype.kind in "OU"


def _lines(table: ReportTable, headings: Sequence[str]) -> Iterator[str]:
    """Each value is turned into text before it is repeated, and is kept while the next rows need it."""
    variables, sizes = {each.heading: each.variable for each in table.columns}, table.sizes
    texts: dict[str, xr.Variable] = {}
    previous: dict[object, slice] = {}
    for cuts in _boxes(list(sizes.values()), max(1, _VALUES_AT_ONCE // len(headings))):
        box = dict(zip(sizes, cuts, strict=True))
        for name, each in variables.items():
            if name not in texts or any(box[dimension] != previous[dimension] for dimension in each.dims):
                texts[name] = _texts(each.isel(box, missing_dims="ignore"))
        shape = {dimension: len(range(*cut.indices(sizes[dimension]))) for dimension, cut in box.items()}
        cells = [
            texts[name].set_dims(shape).values.ravel().tolist() if name in texts else repeat("")
            for name in headings
        ]
        yield "\n".join(map(",".join, zip(*cells, strict=False))) + "\n"
        previous = box


def _boxes(shape: list[int], most: int) -> Iterator[tuple[slice, ...]]:
    """Cut an array into boxes in C order, each with at most `most` of its entries."""
    steps = [max(1, most // max(1, math.prod(shape[axis + 1 :]))) for axis in range(len(shape))]
    cuts = [
        [slice(at, at + step) for at in range(0, length, step)]
        for length, step in zip(shape, steps, strict=True)
    ]
    return product(*cuts) if all(shape) else iter(())


def _texts(variable: xr.Variable) -> xr.Variable:
    values = variable.values.ravel()
    if "flag_meanings" in variable.attrs:
        codes, meanings = (
            np.atleast_1d(variable.attrs["flag_values"]),
            variable.attrs["flag_meanings"].split(),
        )
        texts = map(
            dict(zip(codes.tolist(), map(_text, meanings), strict=True)).get, values.tolist(), repeat("")
        )
    else:
        texts = map(_text if _is_text(variable) else str, values.tolist())
    column = np.fromiter(texts, object, len(values))
    if values.dtype.kind == "f":
        column[np.isnan(values)] = ""
    return xr.Variable(variable.dims, column.reshape(variable.shape), fastpath=True)


def _text(value: object) -> str:
    """A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first."""
    text = printable(str(value))
    text = f"'{text}" if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text
