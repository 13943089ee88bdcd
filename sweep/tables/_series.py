"""A measured series without gaps, as a model needs it."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sweep._errors import Place
from sweep.tables._cells import as_text
from sweep.tables._keys import SeriesKeys
from sweep.tables._labels import Sets, describe_element
from sweep.tables._numbers import is_dash
from sweep.tables._steps import CalendarStep
from sweep.tables._timed import ANY_USAGE, TimedValues, Usage, written_out
from sweep.tables._timed_rows import TimedRows, read_rows, until_next_rows
from sweep.tables._timing.periods import Period, clearances, covered, first_jump, on_a_line, refuse_overlap

_BRIDGE = 'set gaps = "bridge" to interpolate across it'


def read_series(
    keys: SeriesKeys,
    folder: Path,
    place: Place,
    sets: Sets = (),
    step: bool = False,
    usage: Usage = ANY_USAGE,
) -> TimedValues:
    """Read a series. With `step`, a gap that only some members have keeps the value before it."""
    rows = None if keys.file is None else read_rows(keys, folder, place, sets, usage)
    if rows is None:
        series = written_out(keys, place, sets, usage)
        _check_lists(series, keys)
    else:
        if repeats := rows.repeats():
            at = rows.telling_column(repeats)
            raise rows.repeat_error(repeats, at, "Keep one row for each time." if at is None else ".")
        rows.refuse_overlaps()
        series = rows.arranged(keys)
        if keys.gaps == "refuse":
            _refuse_empty_cells(rows, keys)
            _refuse_missing_rows(series, sets, rows.cells.skipped_days, must_meet=bool(keys.last_day))
    if (
        usage.length
        and not isinstance(usage.length, CalendarStep)
        and series.are_instants
        and not series.dated
    ):
        raise place.error(
            'has a period, but does not repeat. Add outside = "repeat"; or, if that is the length of '
            'each row, add dated = "start" or "end".'
        )
    if usage.length is not None or series.dated == "end":
        series = series.with_periods(lambda periods: _covered(periods, series.dated, usage, place))
        if rows and keys.gaps == "refuse" and not series.are_instants:
            _refuse_missing_rows(series, sets, rows.cells.skipped_days, must_meet=True)
    elif series.dated == "start" and series.are_instants and not step and len(series.periods) > 1:
        series = until_next_rows(series, rows.time_heading if rows else "", are_means=True)
    return _bridged(replace(series, dated=None), step, sets)


def _covered(periods: list[Period], dated: str | None, usage: Usage, place: Place) -> list[Period]:
    found = covered(periods, dated, usage.length, usage.time_unit, place)
    if usage.length:
        refuse_overlap(found, usage.length, place)
    return found


def _check_lists(series: TimedValues, keys: SeriesKeys) -> None:
    for _, columns in series.calendars():
        periods = [series.periods[at] for at in columns]
        if twice := [b for a, b in pairwise(periods) if a.time == b.time]:
            raise series.place.error(
                f"times holds {as_text(twice[0].time)} twice. Keep one value for each time."
            )
        if (overlaps := np.flatnonzero(clearances(periods) < 0)).size:
            raise series.place.error(
                f"in times, {periods[overlaps[0]]} overlaps the next period. Correct one."
            )
    if keys.gaps == "refuse" and (items := series.lines[np.isnan(series.values) & series.on_calendar]).size:
        raise series.place.error(f"item {items[0]} of values is missing. Fill it in, or {_BRIDGE}.")


def _refuse_empty_cells(rows: TimedRows, keys: SeriesKeys) -> None:
    if not (gaps := np.argwhere((np.isnan(rows.values) | rows.marked).T)).size:
        return
    row, column = gaps[0]
    at = rows.entries.columns[column]
    text = as_text(rows.cells.columns[at][row])
    count = f" (the first of {len(gaps)} gaps)" if len(gaps) > 1 else ""
    if rows.marked[column, row]:
        fault = (
            f"looks like the mark of a gap{count}. Correct it, or {_BRIDGE}; if it is real, set missing = []."
        )
    else:
        none = f'; if it means none, set zero = ["{text}"]' if is_dash(text, keys) else ""
        fault = f"{'marks a gap' if text else 'is empty'}{count}. Fill it in, or {_BRIDGE}{none}."
    raise rows.cells.error(row, at, fault)


def _refuse_missing_rows(series: TimedValues, sets: Sets, skipped_days: int, must_meet: bool) -> None:
    """Periods whose length the keys give `must_meet`. Others may be samples, like census years."""
    lines = series.flat(series.lines)
    if (absent := np.argwhere((lines == 0) & series.flat(series.on_calendar))).size:
        member, at = absent[0]
        raise series.place.error(
            f"there is no row for {describe_element(sets, member)} at {as_text(series.times[at])}. "
            f"Add it, or {_BRIDGE}."
        )
    for members, columns in series.calendars():
        periods = [series.periods[at] for at in columns]
        apart = (np.flatnonzero(clearances(periods) > 0) + 1).tolist()
        must_meet = must_meet and not periods[0].is_instant
        after = min(apart, default=None) if must_meet else first_jump([p.time for p in periods], skipped_days)
        if after is not None and after in apart:
            start, end = (as_text(each.time) for each in periods[after - 1 : after + 1])
            raise series.place.error(
                f"{series.describe(lines[members[0], columns[after]])}: rows are missing between {start} and "
                f"{end}, which leaves a gap. Add them, or {_BRIDGE}."
            )


def _bridged(series: TimedValues, step: bool, sets: Sets) -> TimedValues:
    """A period without any value is dropped, so the series' own interpolation crosses it."""
    values, on_calendar = series.flat(series.values).copy(), series.flat(series.on_calendar).copy()
    for members, columns in series.calendars():
        is_empty = np.isnan(values[members][:, columns]).all(axis=0)
        on_calendar[np.ix_(np.array(members), columns[is_empty])] = False
        if not (columns := columns[~is_empty]).size:
            whose = f" for {describe_element(sets, members[0])}" if sets else ""
            raise series.place.error(f"has no values{whose}. Fill them in.")
        line = on_a_line([series.periods[at].middle for at in columns])
        for member in members:
            own = values[member, columns]
            known = ~np.isnan(own)
            if not (known[0] and known[-1]):
                time = as_text(series.times[columns[-1 if known[0] else 0]])
                raise series.place.error(
                    f"{describe_element(sets, member)} has no value at {time}, "
                    "and a gap at an end cannot be bridged. Fill it in, or delete that time."
                )
            if step:
                values[member, columns] = own[known][np.cumsum(known) - 1]
            elif not known.all():
                values[member, columns[~known]] = np.interp(line[~known], line[known], own[known])
    kept, shape = np.flatnonzero(on_calendar.any(axis=0)), (*series.values.shape[:-1], -1)
    return replace(
        series,
        periods=tuple(series.periods[at] for at in kept),
        values=values[:, kept].reshape(shape),
        on_calendar=on_calendar[:, kept].reshape(shape),
        lines=series.lines[..., kept],
    )
