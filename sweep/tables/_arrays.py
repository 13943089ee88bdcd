"""The labels of a set, and arrays over sets, from tables."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, FiniteFloat

from sweep._errors import InputError, Place
from sweep.tables._cells import Cells, as_text, quoted, warn
from sweep.tables._columns import check_unit, counts_rows, find, sought
from sweep.tables._keys import FileKeys
from sweep.tables._labels import MANGLED, Entries, SetLabels, Sets, arrange, first_repeat, is_mangled
from sweep.tables._numbers import complete, is_blank, is_number, refuse_markers, with_gaps
from sweep.tables._picking import picked, picking_advice, telling_column
from sweep.tables._read import read_all_cells, read_cells


class LabelKeys(FileKeys):
    column: str | None = Field(default=None, description="The labels' heading. Default: the set's name.")


class ArrayKeys(FileKeys):
    column: str | None = Field(default=None, description="The heading of the values, in a long table.")
    labels: str | list[str] | Literal[False] | None = Field(
        default=None,
        description="The headings of the label columns in the order of the indices, or false for none.",
    )
    fill: FiniteFloat | None = Field(
        default=None, description="The value of entries that the table leaves out."
    )


def read_labels(keys: LabelKeys, folder: Path, place: Place) -> tuple[str, ...]:
    """Read a set's labels in the order in which they first appear. The key of `place` is the set's name."""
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


def read_array(
    keys: ArrayKeys, folder: Path, place: Place, sets: Sets, units: Sequence[str] = ()
) -> np.ndarray:
    """`units` are those that are declared for the array."""
    if keys.labels is False:
        cells, entries = _in_order(keys, folder, place, sets)
    else:
        cells = _labelled(keys, keys.labels, folder, place, sets)
        entries = arrange(cells, sets, keys.column, keys.labels)
    for at in entries.columns:
        check_unit(cells, at, units, is_insisted=cells.headings[at] == keys.column)
    if repeat := first_repeat(entries.element):
        again, first = (at % len(cells.lines) for at in repeat)
        what = entries.describe(entries.element.flat[repeat[0]]) or "the value"
        rows = np.flatnonzero(entries.element[0] == entries.element[0, first]).tolist()
        telling = telling_column(cells, [rows], entries.columns)
        advice = "Keep one" if telling is None else picking_advice(cells, telling, rows)
        raise cells.place.error(
            f"{cells.where(again)} gives {what} again, after {cells.where(first)}. {advice}."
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


def _labelled(
    keys: ArrayKeys, labels: str | list[str] | None, folder: Path, place: Place, sets: Sets
) -> Cells:
    cells = read_cells(keys, folder, place, sought(keys.column, labels))
    if not (keys.column or labels) and any(SetLabels(*each).count(cells.headings[:1]) for each in sets):
        # A first row with a word for its value looks like the header. The name of a set shows the real one.
        with suppress(InputError):
            above = read_cells(keys, folder, place, sought([name for name, _ in sets]))
            if len(above.headings) == len(cells.headings):
                return above
    return cells


def _in_order(keys: ArrayKeys, folder: Path, place: Place, sets: Sets) -> tuple[Cells, Entries]:
    """Take bare numbers in the order of the sets, with the last index across or all in one column."""
    axes = [SetLabels(*each) for each in sets]
    count, width = math.prod(len(axis.labels) for axis in axes), len(axes[-1].labels)
    cells = picked(read_all_cells(keys, folder, place, sought(keys.column)), keys.rows or {})
    headings = list(cells.headings)
    if cells.header_line and not keys.column and all(is_number(h) or is_blank(h) for h in headings if h):
        # pandas heads the columns with 0, 1, 2, above a matrix that is complete without them.
        named = [heading for heading in headings if heading]
        if not (counts_rows(named) and len(cells.lines) * len(named) == count):
            cells = cells.unheaded()
    columns = (
        [find(cells, keys.column)]
        if keys.column
        else [
            at
            for at, heading in enumerate(cells.headings)
            if heading not in cells.picked
            and (heading or not cells.lines or not counts_rows(cells.columns[at]))
        ]
    )
    if len(cells.lines) * len(columns) != count or len(columns) not in (1, width):
        raise cells.place.error(
            f"has {len(cells.lines)} rows of {len(columns)} cells, but {count // width} rows of {width} "
            f"numbers are needed for {', '.join(axis.name for axis in axes)}. "
            "Correct it, or remove labels = false."
        )
    if len(columns) == 1 and sum(len(axis.labels) > 1 for axis in axes) > 1:
        warn(
            cells.place,
            "the numbers are in one column, so they are taken with the last index changing fastest.",
        )
    order = [axes[-1].position(cells.headings[at]) for at in columns]
    if (
        headings == cells.headings
        and None not in order
        and order != list(range(len(columns)))
        and len(order) > 1
    ):
        raise cells.place.error(
            f"its headings are labels of {axes[-1].name} in another order. Remove labels = false."
        )
    return cells, Entries(axes, columns, np.arange(count).reshape(-1, len(columns)).T, len(columns) > 1)
