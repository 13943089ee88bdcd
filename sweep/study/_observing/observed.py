"""Each observed series, set against the model and the solver's span."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sweep._element import with_array
from sweep._errors import Place
from sweep.language._clock import no_origin
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._outputs import Output, parse_outputs
from sweep.model._solver import Solver
from sweep.model._terms import TRAJECTORY_TERMS
from sweep.study._observing.fit_table import FitTable
from sweep.study._observing.periods import Grid, PeriodRule, Spans, described
from sweep.study._observing.reading import TRIALS, name_and_sets, read_checked, usage_of
from sweep.study._observing.tables import ObservationTable
from sweep.tables._dates import Calendar
from sweep.tables._labels import Sets, describe_element
from sweep.tables._timed import TimedValues
from sweep.tables._timing.periods import ROUNDING

_MOST_FORECAST_ROWS = 1000
_MOST_CALENDARS = 3


@dataclass(frozen=True, eq=False)
class Rows:
    times: np.ndarray  # as the table dates them; repeated measurements share one
    starts: np.ndarray  # of what each row is compared with, in the model's time
    ends: np.ndarray
    values: np.ndarray  # (elements, rows), with NaN for a gap
    trials: np.ndarray  # the same, where they are data
    held_out: np.ndarray
    grids: tuple[Grid, ...]  # the solver's times; periods that overlap need more than one run
    at: np.ndarray  # each row's position in the grids, laid end to end

    @property
    def end(self) -> float:
        return max(grid[-1] for grid in self.grids)


@dataclass(frozen=True, eq=False)
class Observed:
    name: str
    table: ObservationTable
    place: Place
    sets: Sets
    expected: Mapping[str, Output]  # for each element
    spread: Mapping[str, Output]
    rows: Rows
    """The rows within the solver's span."""
    fitted: Rows
    first_row: str
    """A sentence on the days that the first of those rows covers."""
    future: Rows | None = None
    notes: tuple[str, ...] = ()

    @property
    def outputs(self) -> dict[str, Output]:
        return {**self.expected, **self.spread}

    @cached_property
    def is_local(self) -> bool:
        """Whether what is expected at a time is the same wherever the run ends."""
        kinds = {term.kind for output in self.outputs.values() for term in output.terms.values()}
        return kinds.intersection(TRAJECTORY_TERMS) <= {"series", "incidence"}


def observed_series(
    tables: Mapping[str, ObservationTable], fit: FitTable, system: System, solver: Solver | None, label: str
) -> tuple[Observed, ...]:
    if not tables:
        return ()
    if solver is None:
        raise Place(label, "solver").error(
            "is missing. Add it, with a t_end that reaches the last row to fit."
        )
    clock = system.specification.clock
    until = np.inf if fit.until is None else clock.time(fit.until, Place(label, "fit", "until"))
    return tuple(
        _observed(key, table, system, solver, until, Place(label, "observations", key))
        for key, table in tables.items()
    )


def _observed(
    key: str, table: ObservationTable, system: System, solver: Solver, until: float, place: Place
) -> Observed:
    clock = system.specification.clock
    name, sets = name_and_sets(key, system.specification.scope, place)
    usage = usage_of(table, system.specification.time_unit, place)
    seen = read_checked(table, Path(), sets, usage, place)
    expected = _outputs(key, "expected", table.expected, system, place)
    if not all(output.is_series for output in expected.values()):
        raise place.at(f"{key}.expected").error(
            'is not a series. Write "incidence(e)" for counts over each period, or "series(e)" for a level.'
        )
    has_formula = table.spread_key and TRIALS not in seen.also
    spread = _outputs(key, table.spread_key or "", table.spread, system, place) if has_formula else {}
    if seen.has_dates and not clock.calendar:
        raise no_origin(Mention(place, "", (0, 0)))
    accumulates = any(term.kind == "incidence" for each in expected.values() for term in each.terms.values())
    first, last = solver.t_start, solver.t_end
    rule = PeriodRule(seen, usage, clock.calendar, first, accumulates, place)
    seen = seen.with_periods(rule)
    spans, values = Spans.of(seen.periods), seen.flat(seen.values)
    trials = seen.flat(seen.also.get(TRIALS, np.zeros_like(values)))
    inside, has_value = spans.inside(first, last), ~np.isnan(values).all(axis=0)
    held_out = spans.times > until + ROUNDING * (last - first)

    def rows(mask: np.ndarray) -> Rows:
        return _rows(spans[mask], values[:, mask], trials[:, mask], held_out[mask], first, last)

    if not (inside & has_value).any():
        earliest, latest = (clock.describe(time) for time in spans.times[[0, -1]])
        raise place.error(
            f"its rows, from {earliest} to {latest}, all lie outside the run, from {clock.describe(first)} "
            f"to {clock.describe(last)}. Change [solver] t_start or t_end."
        )
    if not (fitted := inside & has_value & ~held_out).any():
        raise Place(place.file, "fit", "until").error(f"leaves no row of {name} to fit. Make it later.")
    notes = [*rule.doubts[:3], *_repeats(seen, accumulates)]
    if left_out := int((has_value & ~inside).sum()):
        lie = "lies outside the run, and is" if left_out == 1 else "lie outside the run, and are"
        notes.append(f"{left_out:,} of {has_value.sum():,} rows {lie} left out.")
    first_row = _first_row(seen, inside, sets, system)
    if not accumulates and len(set(seen.periods)) < len(seen.periods):
        first_row += "; rows at one time are repeated measurements"
    observed = Observed(
        name,
        table,
        place,
        sets,
        expected,
        spread,
        rows(inside),
        rows(fitted),
        first_row,
        None,
        (*dict.fromkeys(notes),),
    )
    if table.dist == "binomial" and not spread:
        return observed  # the trials to come are not known
    return replace(observed, future=_future(observed, _latest_calendar(seen, inside), solver, clock.calendar))


def _rows(
    spans: Spans, values: np.ndarray, trials: np.ndarray, held_out: np.ndarray, first: float, last: float
) -> Rows:
    return Rows(spans.times, spans.starts, spans.ends, values, trials, held_out, *spans.grids(first, last))


def _repeats(seen: TimedValues, accumulates: bool) -> Iterator[str]:
    if accumulates and (count := len(seen.periods) - len(set(seen.periods))):
        yield (
            f"{count:,} of its rows {'repeats' if count == 1 else 'repeat'} the period of another. "
            "Each is taken as a count of its own, and they are not added up."
        )


def _first_row(seen: TimedValues, inside: np.ndarray, sets: Sets, system: System) -> str:
    """Say what the first row covers, for each of the first few calendars that the members have."""
    spec, sentences = system.specification, dict[str, int]()
    has_value = ~np.isnan(seen.flat(seen.values))
    calendars = list(seen.calendars())
    for members, _ in calendars:
        if (own := np.flatnonzero(has_value[members].any(axis=0))).size and (used := own[inside[own]]).size:
            text = described(seen.periods[used[0]], spec.clock.calendar, spec.time_unit)
            sentences.setdefault(f"{'in the run ' * (used[0] > own[0]).item()}{text}", members[0])
    if len(sentences) == 1:
        return f"the first row {next(iter(sentences))}"
    each = [f"the first row of {describe_element(sets, member)} {text}" for text, member in sentences.items()]
    return "; ".join(each[:_MOST_CALENDARS] + ["..."] * (len(each) > _MOST_CALENDARS))


def _latest_calendar(seen: TimedValues, inside: np.ndarray) -> Spans:
    """Return the distinct periods within the run of the member whose rows go on longest."""
    calendars = (
        sorted({seen.periods[at] for at in columns[inside[columns]]}) for _, columns in seen.calendars()
    )
    return Spans.of(max(filter(None, calendars), key=lambda periods: periods[-1].end))


def _outputs(key: str, role: str, text: object, system: System, place: Place) -> dict[str, Output]:
    found = parse_outputs({with_array(key, role): text}, system, Place(place.file, f"{place.table}.{key}"))
    return {f"{key} {name}": output for name, output in found.items()}


def _future(observed: Observed, past: Spans, solver: Solver, calendar: Calendar | None) -> Rows | None:
    """Return further periods to the end of the run or, if the data reach it, for a quarter of their span."""
    if (ahead := past.following(_MOST_FORECAST_ROWS, solver.t_start, calendar)) is None:
        return None
    count, last = int(ahead.inside(solver.t_start, solver.t_end).sum()), solver.t_end
    if not count and observed.is_local:
        count = min(max(len(past.times) // 4, 1), _MOST_FORECAST_ROWS)
        last = float(ahead.ends[count - 1])
    if not count:
        return None
    unknown = np.full((len(observed.rows.values), count), np.nan)
    return _rows(
        ahead[np.arange(count)], unknown, np.zeros_like(unknown), np.ones(count, bool), solver.t_start, last
    )
