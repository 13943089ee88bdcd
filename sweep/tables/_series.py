"""A measured series without gaps, as a model needs it."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep.tables._cells import as_text
from sweep.tables._labels import Sets
from sweep.tables._observations import SERIES_KEYS, Rows, SeriesKeys, inline, plain_content, read_rows
from sweep.tables._times import Times, on_a_line

__all__ = ["SERIES_KEYS", "Series", "SeriesKeys", "read_series"]

_BRIDGE = 'set gaps = "bridge" to interpolate across it'


@dataclass(frozen=True, eq=False)
class Series:
    times: Times
    """Strictly rising."""
    values: np.ndarray
    """By the sets, then by time."""

    @property
    def dated(self) -> bool:
        return isinstance(self.times[0], datetime)

    def content(self) -> dict[str, Any]:
        return plain_content(self.times, self.values)


def read_series(keys: SeriesKeys, folder: Path, place: Place, sets: Sets = (), step: bool = False) -> Series:
    """With `step`, a gap that only some elements have keeps the value before it."""
    if keys.file is None:
        times, values, items = inline(keys, place, sets)
        if keys.gaps == "refuse" and (gaps := np.argwhere(np.isnan(values))).size:
            raise place.error(f"item {items[gaps[0, -1]]} of values is missing. Fill it in, or {_BRIDGE}.")
    else:
        rows = read_rows(keys, folder, place, sets)
        times, place = rows.times, rows.cells.place
        values = rows.placed(np.where(rows.marked, np.nan, rows.values))
        if keys.gaps == "refuse":
            _refuse_gaps(rows, values)
    return _bridged(times, values, step, place, sets)


def _refuse_gaps(rows: Rows, placed: np.ndarray) -> None:
    cells = rows.cells
    if (gaps := np.argwhere((np.isnan(rows.values) | rows.marked).T)).size:
        row, column = gaps[0]
        at = rows.entries.columns[column]
        count = f" (the first of {len(gaps)} gaps)" if len(gaps) > 1 else ""
        if rows.marked[column, row]:
            remedy = f"Correct it, or {_BRIDGE}; if it is real, set missing = []."
            fault = f"looks like the mark of a gap{count}. {remedy}"
        else:
            what = "marks a gap" if as_text(cells.columns[at][row]) else "is empty"
            fault = f"{what}{count}. Fill it in, or {_BRIDGE}."
        raise cells.error(row, at, fault)
    if (absent := np.flatnonzero(np.isnan(placed))).size:
        element, at = divmod(int(absent[0]), len(rows.times))
        raise cells.place.error(
            f"there is no row for {rows.entries.describe(element)} at {as_text(rows.times[at])}. "
            f"Add it, or {_BRIDGE}."
        )
    if where := rows.missing_rows():
        raise cells.place.error(f"{where}, which leaves a gap. Add them, or {_BRIDGE}.")


def _bridged(times: Times, values: np.ndarray, step: bool, place: Place, sets: Sets) -> Series:
    """A time without any value is dropped, so the series' own interpolation crosses it."""
    shape = values.shape[:-1]
    flat = values.reshape(-1, len(times))
    kept = np.flatnonzero(~np.isnan(flat).all(axis=0))
    if not kept.size:
        raise place.error("has no values. Fill them in.")
    left: Any = tuple(times[at] for at in kept)
    flat, line = flat[:, kept], on_a_line(left)
    for element in np.flatnonzero(np.isnan(flat).any(axis=1)):
        known = ~np.isnan(flat[element])
        if not (known[0] and known[-1]):
            index = map(int, np.unravel_index(element, shape))
            labels = ", ".join(f'{name} "{each[at]}"' for (name, each), at in zip(sets, index, strict=True))
            raise place.error(
                f"{labels} has no value at {as_text(left[-1 if known[0] else 0])}, "
                "and a gap at an end cannot be bridged. Fill it in, or delete that time."
            )
        if step:
            flat[element] = flat[element, known][np.cumsum(known) - 1]
        else:
            flat[element, ~known] = np.interp(line[~known], line[known], flat[element, known])
    return Series(left, flat.reshape(*shape, len(left)))
