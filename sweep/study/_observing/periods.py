"""The stretch of time that each observed row stands for."""

from dataclasses import dataclass

import numpy as np

from sweep._errors import Place
from sweep.tables._times import first_jump

_UNUSUAL = 1.5  # times the length of other periods
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Periods:
    starts: np.ndarray
    ends: np.ndarray
    doubts: tuple[str, ...] = ()
    """What had to be assumed."""

    def inside(self, first: float, last: float) -> np.ndarray:
        slack = _ROUNDING * (last - first)
        return (self.starts >= first - slack) & (self.ends <= last + slack)

    def grid(self, rows: np.ndarray, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
        """Times for the solver at which `incidence` covers these rows' periods, and each row's position."""
        starts, ends = (np.clip(each[rows], first, last) for each in (self.starts, self.ends))
        is_apart = starts - np.r_[first, ends[:-1]] > _ROUNDING * (last - first)
        times = np.unique(np.r_[starts[is_apart], ends])
        return times, np.searchsorted(times, ends)


def periods_of(
    times: np.ndarray, dated: str, period: float | None, start: float, accumulates: bool, place: Place
) -> Periods:
    """A value that does not accumulate has a period of no length, at the end of its own."""
    if period is not None:
        found = _fixed(times, dated, period, accumulates, place)
    elif dated == "start":
        if len(times) < 2:
            raise place.error("has one row, so nothing says when its period ends. Give period = LENGTH.")
        found = Periods(times, np.r_[times[1:], 2 * times[-1] - times[-2]], _jumps(times))
    elif accumulates:
        first, doubts = _first_start(times, start)
        found = Periods(np.r_[first, times[:-1]], times, doubts + _jumps(times))
    else:
        found = Periods(times, times)
    return found if accumulates else Periods(found.ends, found.ends, found.doubts)


def _fixed(times: np.ndarray, dated: str, period: float, accumulates: bool, place: Place) -> Periods:
    if not period > 0:
        raise place.error(f"period is {period:g}. Give a length of time above zero.")
    if accumulates and (np.diff(times) < period * (1 - _ROUNDING)).any():
        raise place.error(
            f"rows lie {np.diff(times).min():g} apart, so periods of {period:g} would overlap. "
            "Shorten period, or remove it to count from each row to the next."
        )
    return Periods(times, times + period) if dated == "start" else Periods(times - period, times)


def _first_start(times: np.ndarray, start: float) -> tuple[float, tuple[str, ...]]:
    """A series that begins long after the run must not have all that time counted in its first row."""
    steps, lead = np.diff(times), times[0] - start
    if lead <= 0:
        return -np.inf, ()
    if not steps.size or lead <= _UNUSUAL * steps.max():
        if not _is_regular(steps) or lead <= _UNUSUAL * steps[0]:
            return start, ()
    elif not _is_regular(steps):
        return start, (
            f"the first row is taken to count all {lead:g} units of time since the run's start. If it does "
            "not, add a row with no value at the time when its period begins.",
        )
    return times[0] - steps[0], (
        f"the first row is taken to cover {steps[0]:g} units of time like the next, and not the {lead:g} "
        f"since the run's start. To confirm that, set period = {steps[0]:g}.",
    )


def _is_regular(steps: np.ndarray) -> bool:
    return steps.size > 1 and np.mean(abs(steps / steps[0] - 1) < 0.15) > 0.7


def _jumps(times: np.ndarray) -> tuple[str, ...]:
    if (after := first_jump(tuple(times.tolist()))) is None:
        return ()
    return (
        f"one row is taken to cover all the time from t = {times[after - 1]:g} to {times[after]:g}. If rows "
        f"are missing there, add them with no value, or set period = {np.median(np.diff(times)):g}.",
    )
