"""The stretch of a run that each observed row is compared with."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from sweep._errors import Place
from sweep.tables._dates import Calendar
from sweep.tables._timed import TimedValues, Usage
from sweep.tables._timing.periods import (
    ROUNDING,
    Period,
    begins_month,
    clearances,
    continued,
    covered,
    ends_month,
    in_model_time,
    is_about,
    long_row_doubts,
    refuse_overlap,
    spacing,
)

_UNUSUAL = 1.5  # times the length of other periods
Grid = tuple[float, ...]


@dataclass
class PeriodRule:
    """Turns the periods of a table's rows into those of the run, and notes what it has to assume."""

    seen: TimedValues
    usage: Usage
    calendar: Calendar | None
    t_start: float
    accumulates: bool
    """Whether the rows are counts over their periods. Otherwise each is a level at one instant."""
    place: Place
    doubts: list[str] = field(default_factory=list)

    def __call__(self, periods: list[Period]) -> list[Period]:
        dated, length = self.seen.dated, self.usage.length
        are_instants, times = self.seen.are_instants, [each.time for each in periods]
        if length is not None or dated == "start":
            periods = covered(periods, dated, length, self.usage.time_unit, self.place)
        if length is not None and self.accumulates:
            if length == 0:
                raise self.place.error("period is 0. Give a length of time above zero.")
            refuse_overlap(periods, length, self.place)
        elif length is None and are_instants and (self.accumulates or dated == "start"):
            self.doubts += long_row_doubts(times)
        elif length is None and self.accumulates and len(periods) > 2 and clearances(periods).all():
            self.doubts.append(
                f"no row ends where the next begins: the first is taken to cover {periods[0]}. "
                'If each covers more, set period, as in period = "3 months".'
            )
        labels, starts, ends = self._in_model_time(periods)
        if not self.accumulates:
            starts = ends = self._instants(labels, starts, ends)
        elif (starts == ends).all():
            starts = np.r_[self._first_start(times, ends), ends[:-1]]
        return [Period(*each) for each in zip(labels.tolist(), starts.tolist(), ends.tolist(), strict=True)]

    def _in_model_time(self, periods: Sequence[Period]) -> np.ndarray:
        return in_model_time(periods, self.calendar, self.seen.are_years)

    def _instants(self, labels: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A level lies at the middle of a period that the table names, and otherwise at the period's end."""
        if self.seen.dated or (labels == ends).all():
            return ends
        self.doubts.append(
            "each row is compared with the model at the middle of its period. For its end, as with a running "
            'total, set dated = "start"; for the time that dates it, set period = 0.'
        )
        return (starts + ends) / 2

    def _first_start(self, times: Sequence[object], ends: np.ndarray) -> float:
        """A series that begins long after the run must not have all that time counted in its first row."""
        steps, lead = np.diff(ends), ends[0] - self.t_start
        if len(times) > 2 and not self.seen.dated and spacing(times)[0] < 370:
            self._doubt_months(times)
        if lead <= 0:
            return -np.inf
        is_regular = steps.size > 1 and np.mean(is_about(steps, steps[0])) > 0.7
        # Members on different calendars cannot all begin with the run.
        is_offset = steps.size and is_about(steps, steps[0]).all() and not self.seen.on_calendar.all()
        if (is_regular and lead > _UNUSUAL * steps[0]) or (is_offset and not is_about(lead, steps[0])):
            start = float(self._in_model_time([Period.at(continued(times[::-1]))])[0, 0])
            length = f"{steps[0]:g}" if np.ptp(steps[:3]) < ROUNDING * steps[0] else "LENGTH"
            self.doubts.append(
                f"the first row is taken to cover {ends[0] - start:g} units of time like the next, and "
                f"not the {lead:g} since the run's start. To confirm that, set period = {length}."
            )
            return start
        if is_regular and not is_about(lead, steps[0]):
            self.doubts.append(
                f"the first row is taken to count the {lead:g} units of time since the run's start, "
                f"though the next covers {steps[0]:g}. If it covers as much, set period, or move t_start."
            )
        elif steps.size and lead > _UNUSUAL * steps.max():
            self.doubts.append(
                f"the first row is taken to count all {lead:g} units of time since the run's start. "
                "If it does not, add a row with no value at the time when its period begins."
            )
        return self.t_start

    def _doubt_months(self, times: Sequence[object]) -> None:
        if all(map(begins_month, times)):
            self.doubts.append(
                "each row is taken to count the time before its date, which is the first of a month. If it "
                'counts from that date, set dated = "start"; if not, dated = "end".'
            )
        elif all(map(ends_month, times)):
            self.doubts.append(
                "each row is taken to end as its date begins, which is the last day of a month. If it counts "
                'that whole month, set period = "month"; if not, dated = "end".'
            )


@dataclass(frozen=True, eq=False)
class Spans:
    """Periods in the model's time, as arrays."""

    times: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, periods: Sequence[Period]) -> "Spans":
        return cls(*np.array(periods, dtype=float).T)

    def __getitem__(self, rows: np.ndarray) -> "Spans":
        return Spans(self.times[rows], self.starts[rows], self.ends[rows])

    def inside(self, first: float, last: float) -> np.ndarray:
        slack = ROUNDING * (last - first)
        return (self.starts >= first - slack) & (self.ends <= last + slack)

    def grids(self, first: float, last: float) -> tuple[tuple[Grid, ...], np.ndarray]:
        """Return times for the solver at which `incidence` covers these periods, and each row's position.

        Periods that overlap need several grids. The positions are in all the grids laid end to end.
        """
        slack, grids, places = ROUNDING * (last - first), list[list[float]](), {}
        starts, ends = (np.clip(each, first, last).tolist() for each in (self.starts, self.ends))
        for start, end in sorted(set(zip(starts, ends, strict=True))):
            number = next((n for n, grid in enumerate(grids) if grid[-1] <= start + slack), len(grids))
            grids += [[]] * (number == len(grids))
            grid = grids[number]
            if start < end and start - (grid[-1] if grid else first) > slack:
                grid.append(start)
            if not grid or end > grid[-1]:
                grid.append(end)
            places[start, end] = (number, len(grid) - 1)
        offsets = np.cumsum([0, *map(len, grids)])
        positions = [offsets[places[each][0]] + places[each][1] for each in zip(starts, ends, strict=True)]
        return tuple(map(tuple, grids)), np.array(positions)

    def following(self, count: int, t_start: float, calendar: Calendar | None) -> "Spans | None":
        """Continue these distinct periods of one member. Months go on by the calendar."""
        time, start, end = self.times[-1], self.starts[-1], self.ends[-1]
        marks = self.ends if len(self.ends) > 1 else np.r_[start if start < end else t_start, end]
        if not (step := float(np.median(np.diff(marks)[-5:]))) > 0:
            return None
        ends = end + step * np.arange(1, count + 1)
        dates = calendar.dates(marks[-3:]).tolist() if calendar else []
        is_monthly = calendar and 28 <= step * calendar.days < 370 and is_about(marks[-1] - marks[-2], step)
        if calendar and is_monthly and all(isinstance(date, datetime) for date in dates):
            ends = calendar.times(continued(dates, later) for later in range(1, count + 1))
        starts = np.r_[end, ends[:-1]]
        if start > marks[-2] + ROUNDING * step:
            starts = np.maximum(starts, ends - (end - start))
        spans = Spans(ends - (end - time), starts, ends)
        return replace(spans, times=starts) if time == start < end else spans


def described(period: Period, calendar: Calendar | None, time_unit: str) -> str:
    """Say which days a period in the model's time covers, or which times if there are no dates."""
    dates = calendar.dates([period.start, period.end]).tolist() if calendar else [None]
    verb = "is at" if period.is_instant else "covers"
    if all(isinstance(date, datetime) for date in dates):
        return f"{verb} {Period.between(*dates)}"
    times = f"{period.start:g}" if period.is_instant else period
    return f"{verb} t = {times}" + (f" ({time_unit})" if time_unit else "")
