"""The labels of a set, and arrays over sets, from tables."""

import math
from pathlib import Path

import numpy as np
from pydantic import Field, FiniteFloat

from sweep._errors import Place
from sweep.tables._cells import as_text, quoted, warn
from sweep.tables._columns import find, sought
from sweep.tables._keys import FileKeys
from sweep.tables._labels import MANGLED, Sets, arrange, first_repeat, is_mangled
from sweep.tables._numbers import complete, refuse_markers, with_gaps
from sweep.tables._read import read_cells


class LabelKeys(FileKeys):
    column: str | None = Field(default=None, description="The labels' heading. Default: the set's name.")


class ArrayKeys(FileKeys):
    column: str | None = Field(default=None, description="The heading of the values, in a long table.")
    labels: str | list[str] | None = Field(
        default=None, description="The headings of the columns of labels, in the order of the indices."
    )
    fill: FiniteFloat | None = Field(
        default=None, description="The value of entries that the table leaves out."
    )


def read_labels(keys: LabelKeys, folder: Path, place: Place) -> tuple[str, ...]:
    """In the order in which they first appear. The key of `place` is the set's name."""
    heading = keys.column or place.key
    cells = read_cells(keys, folder, place, sought(heading))
    at = find(cells, heading)
    texts = [as_text(cell) for cell in cells.columns[at]]
    labels = tuple(dict.fromkeys(texts))
    cells.trusted(labels)
    # One letter cannot tell Czech from Italian, and new labels have nothing to be matched against.
    if cells.code_page and (foreign := [label for label in labels if not label.isascii()]):
        warn(
            cells.place,
            f"is not UTF-8, and was read as {cells.code_page}: {quoted(foreign, 4)}. "
            f'If that is right, set encoding = "{cells.code_page}" beside file.',
        )
    if "" in labels:
        raise cells.error(texts.index(""), at, "is empty. Give each row its label.")
    dates = [label for label in labels if is_mangled(label)]
    if 0 < len(dates) < len(labels):
        raise cells.error(texts.index(dates[0]), at, f"is a date among other labels. {MANGLED}")
    return labels


def read_array(keys: ArrayKeys, folder: Path, place: Place, sets: Sets) -> np.ndarray:
    cells = read_cells(keys, folder, place, sought(keys.column, keys.labels))
    entries = arrange(cells, sets, keys.column, keys.labels)
    if repeat := first_repeat(entries.element):
        again, first = (at % len(cells.lines) for at in repeat)
        what = entries.describe(entries.element.flat[repeat[0]]) or "the value"
        raise cells.place.error(
            f"{cells.where(again)} gives {what} again, after {cells.where(first)}. Keep one."
        )
    array = np.full(math.prod(entries.shape), np.nan)
    if keys.fill is None:
        array[entries.element] = complete(cells, entries.columns, keys)
    else:
        columns = with_gaps(cells, entries.columns, keys)
        for at, values in zip(entries.columns, columns, strict=True):
            refuse_markers(cells, at, values, keys)
        array[entries.element] = columns
        array[np.isnan(array)] = keys.fill
    if (absent := np.flatnonzero(np.isnan(array))).size:
        more = f", nor for {absent.size - 1} more" if absent.size > 1 else ""
        raise cells.place.error(
            f"there is no row for {entries.describe(absent[0])}{more}. "
            "Add it, or set fill = 0 if what is left out is 0."
        )
    return array.reshape(entries.shape)
