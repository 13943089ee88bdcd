"""Ranges, lists and distributions in a study file, as numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from sweep._errors import Place
from sweep.language._clock import Clock
from sweep.language._grammar import constant
from sweep.study import _limits as limits
from sweep.study._sampling.distributions import Distribution
from sweep.study._sampling.reading import read_uniform
from sweep.study._schema import RangeTable
from sweep.tables._dates import looks_like_date
from sweep.tables._steps import CalendarStep


@dataclass(frozen=True)
class Span:
    """The values that a varied parameter can take."""

    low: float
    high: float
    place: Place
    remedy: str = ""
    is_known: bool = True


def read_interval(entry: Any, place: Place, clock: Clock | None = None) -> Distribution:
    return read_uniform(entry, place, partial(constant, clock=clock))


def holds_dates(entry: Any) -> bool:
    """Tell whether a list, a range or a distribution is given in dates."""
    if isinstance(entry, RangeTable):
        return holds_dates([entry.start, entry.stop])
    if isinstance(entry, list | dict):
        return any(map(holds_dates, entry.values() if isinstance(entry, dict) else entry))
    return looks_like_date(entry)


def read_values(
    entry: Sequence[float | str] | RangeTable, place: Place, clock: Clock | None = None
) -> np.ndarray:
    """Read a list or a range, and refuse repeats. A clock admits dates."""
    if isinstance(entry, RangeTable):
        values = _spaced(entry, place, clock)
    else:
        values = np.array([constant(item, place, clock) for item in entry])
    if not values.size:
        raise place.error("is empty. Give at least one value.")
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise place.error(f"has the value {distinct[counts.argmax()]:g} more than once. Give each once.")
    values.flags.writeable = False
    return values


def _spaced(entry: RangeTable, place: Place, clock: Clock | None) -> np.ndarray:
    start, stop = constant(entry.start, place, clock), constant(entry.stop, place, clock)
    step = entry.every if entry.step is None else entry.step
    if [entry.num, entry.step, entry.every].count(None) != 2:
        raise place.error(
            "a range needs either num, the number of values, or step (also called every). Give one of them."
        )
    if entry.num == 1 and start != stop:
        raise place.error("num = 1 cannot hold both start and stop. Raise num, or write a list of one value.")
    if entry.log and step is not None:
        raise place.error("log = true spaces the values by a ratio, not a step. Give num instead of step.")
    if entry.log and min(start, stop) <= 0:
        raise place.error("log = true needs start and stop above 0. To include 0, list the values.")
    if not np.isfinite(stop - start):
        raise place.error("start and stop are too far apart to compute with. Check them.")
    if calendar_step := CalendarStep.parse(step):
        return _by_calendar(start, stop, calendar_step, clock, place)
    if entry.num is None:
        values = _stepped(start, stop, constant(step, place), place)
    else:
        values = (np.geomspace if entry.log else np.linspace)(start, stop, entry.num)
    # 0.15 rather than 0.15000000000000002, so that result.sel(u=0.15) finds it.
    noise = 16 * np.spacing(values if entry.log else max(abs(start), abs(stop)))
    tidy = np.where(abs(values) <= noise, 0.0, [float(f"{value:.11e}") for value in values.tolist()])
    return np.where((abs(tidy - values) <= noise) & (values != start) & (values != stop), tidy, values)


def _stepped(start: float, stop: float, step: float, place: Place) -> np.ndarray:
    if step == 0 or (steps := (stop - start) / step) < 0:
        raise place.error(f"a step of {step:g} never leads from {start:g} to {stop:g}. Correct it.")
    if steps >= limits.MAX_GRID_VALUES:
        raise place.error(f"is over the limit of {limits.MAX_GRID_VALUES:,} values. Take a longer step.")
    if math.isclose(steps, round(steps), rel_tol=1e-9):
        return np.linspace(start, stop, round(steps) + 1)
    return start + step * np.arange(math.floor(steps) + 1)


def _by_calendar(
    start: float, stop: float, step: CalendarStep, clock: Clock | None, place: Place
) -> np.ndarray:
    """Step by the calendar. Months keep the day, or take the last day of one that is too short."""
    if clock is None or (calendar := clock.calendar) is None:
        raise place.error(f'a step of a "{step.unit}" needs dates. Set origin in [solver], or give a number.')
    if not step.months:
        return _stepped(start, stop, step.days / calendar.days, place)
    first, last = calendar.dates([start, stop]).tolist()
    if not (isinstance(first, datetime) and isinstance(last, datetime) and first <= last):
        raise place.error("start and stop must be in order, and within the years 1 to 9999. Correct them.")
    months = 12 * (last.year - first.year) + last.month - first.month
    dates = [step.after(first, steps) for steps in range(months // step.months + 1)]
    return np.clip([start, *calendar.times(each for each in dates[1:] if each <= last)], start, stop)
