"""What a fit observes: values over periods, with their gaps and repeated measurements."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep._errors import Place
from sweep.tables._cells import as_text, warn
from sweep.tables._columns import Columns, find
from sweep.tables._keys import SeriesKeys
from sweep.tables._labels import Sets, describe_element
from sweep.tables._numbers import is_dash
from sweep.tables._timed import ANY_USAGE, TimedValues, Usage, written_out
from sweep.tables._timed_rows import TimedRows, read_rows, until_next_rows
from sweep.tables._timing.headings import says_end
from sweep.tables._timing.periods import clearances, is_midnight, long_row_doubts
from sweep.tables._units import days_in


def read_observations(
    keys: SeriesKeys,
    folder: Path,
    place: Place,
    sets: Sets = (),
    also: Sequence[str] = (),
    usage: Usage = ANY_USAGE,
) -> TimedValues:
    """`also` are further headings, of which those that the table has are read."""
    if keys.file is None:
        return written_out(keys, place, sets, usage)
    rows = read_rows(keys, folder, place, sets, usage, also)
    cells = rows.cells
    further = {heading: find(cells, heading) for heading in _present(cells.headings, also)}
    if further and rows.entries.is_wide:
        raise cells.place.error(
            f'a column "{next(iter(further))}" needs a long table, with a row for each label.'
        )
    if (repeats := rows.repeats()) and (at := rows.telling_column(repeats, [*further.values()])) is not None:
        raise rows.repeat_error(repeats, at, "; list several if they are repeated measurements of one thing.")
    rows.refuse_overlaps()
    _mention_gaps(rows, keys)
    if (
        isinstance(usage.length, float)
        and keys.time_unit
        and days_in(keys.time_unit) != days_in(usage.time_unit)
    ):
        warn(
            cells.place,
            f'period = {usage.length:g} is in the model\'s unit, "{usage.time_unit}", and not in that of the '
            'times. To leave no doubt, write it in words, as in period = "week".',
        )
    seen = rows.arranged(keys, further)
    if usage.length is None:
        seen = _without_others_dates(seen, sets)
    if keys.dated is None and keys.last_day is None:
        if seen.dated == "start" and usage.length is None:
            seen = replace(until_next_rows(seen, rows.time_heading), dated=None)
            _mention_long_rows(seen)
        elif seen.has_dates and seen.are_instants and says_end(rows.time_heading):
            _mention_end(seen, rows.time_heading, usage)
    return seen


def _present(headings: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """An expression may stand where a heading can, so a single letter must match exactly."""
    return [
        name
        for name in wanted
        if name in headings or (len(name) > 1 and any(map(Columns({name: name}).recognises, headings)))
    ]


def _without_others_dates(seen: TimedValues, sets: Sets) -> TimedValues:
    """Members that never report together have their own calendars, and empty cells at each other's dates."""
    has_value, lines = ~np.isnan(seen.flat(seen.values)), seen.flat(seen.lines)
    is_empty = (lines > 0) & ~has_value & has_value.any(axis=0)
    if not (seen.are_instants and is_empty.any()):
        return seen
    counts = has_value.astype(np.float32)
    with_peers = (counts @ counts.T > 0) @ counts > 0
    is_foreign = is_empty & ~with_peers & (has_value.sum(axis=1, keepdims=True) > 1)
    if not is_foreign.any():
        return seen
    member = describe_element(sets, int(is_foreign.any(axis=1).argmax()))
    warn(
        seen.place,
        f"{member} has no values on the dates of some others, so it is taken to keep its own calendar, "
        "and its periods cross those dates. If the empty cells are gaps, set period to a row's length.",
    )
    return replace(seen, on_calendar=seen.on_calendar & ~is_foreign.reshape(seen.values.shape))


def _mention_gaps(rows: TimedRows, keys: SeriesKeys) -> None:
    cells, columns = rows.cells, rows.entries.columns

    def mention(column: int, row: int, fault: str) -> None:
        warn(cells.place, str(cells.error(row, columns[column], fault)).removeprefix(f"{cells.place}: "))

    if rows.marked.any():
        column, row = np.argwhere(rows.marked)[0]
        mention(
            column,
            row,
            f"is taken as a gap, one of {rows.marked.sum()} such. If it is real, set missing = [].",
        )
    gaps = {(c, r): as_text(cells.columns[columns[c]][r]) for c, r in np.argwhere(np.isnan(rows.values))}
    if dashes := [cell for cell, text in gaps.items() if is_dash(text, keys)]:
        dash, what = gaps[dashes[0]], "value" if rows.entries.is_wide else "row"
        left_out = f"{len(dashes):,} {what}s with a dash are" if len(dashes) > 1 else f"1 {what} is"
        mention(
            *dashes[0],
            f'is taken as a gap, so {left_out} left out. If a dash means none, set zero = ["{dash}"]; '
            f'if it means unknown, set missing = ["{dash}"].',
        )


def _mention_long_rows(seen: TimedValues) -> None:
    for _, columns in seen.calendars():
        periods = list(dict.fromkeys(seen.periods[at] for at in columns))
        if not clearances(periods).any() and (doubts := long_row_doubts([each.time for each in periods])):
            warn(seen.place, doubts[0])
            return


def _mention_end(seen: TimedValues, heading: str, usage: Usage) -> None:
    if not getattr(usage.length, "months", 0) and all(map(is_midnight, seen.times)):
        warn(
            seen.place,
            f'each row is taken to end as the day under "{heading}" begins. If it includes that day, replace '
            f'time by last_day = "{heading}". If not, set dated = "end".',
        )
