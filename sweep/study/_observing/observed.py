"""Each observed series, set against the model and the solver's span."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sweep._errors import Place
from sweep.language._clock import no_origin
from sweep.language._grammar import Mention, constant
from sweep.language._system import System
from sweep.model._outputs import TRAJECTORY_TERMS, Output, parse_outputs
from sweep.model._solver import Solver
from sweep.study._observing.periods import Periods, periods_of
from sweep.study._observing.reading import name_and_sets, read_checked
from sweep.study._observing.tables import FitTable, ObservationTable
from sweep.tables._labels import Sets

_MOST_FORECAST_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Rows:
    times: np.ndarray  # as the table dates them
    values: np.ndarray  # (elements, rows), with NaN for a gap
    trials: np.ndarray  # the same, where they are data
    held_out: np.ndarray
    grid: tuple[float, ...]  # the solver's times
    at: np.ndarray  # each row's position among those


@dataclass(frozen=True, eq=False)
class Observed:
    name: str
    table: ObservationTable
    place: Place
    sets: Sets
    expected: Mapping[str, Output]  # for each element
    spread: Mapping[str, Output]
    rows: Rows
    """Those within the solver's span."""
    fitted: Rows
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
    seen, trials = read_checked(table, Path(), sets, place)
    expected = _outputs(key, "expected", table.expected, system, place)
    if not all(output.is_series for output in expected.values()):
        raise place.at(f"{key}.expected").error(
            'is not a series. Write "incidence(e)" for counts over each period, or "series(e)" for a level.'
        )
    has_formula = table.spread_key and trials is None
    spread = _outputs(key, table.spread_key or "", table.spread, system, place) if has_formula else {}
    if seen.dated and not clock.calendar:
        raise no_origin(Mention(place, "", (0, 0)))
    times = clock.calendar.times(seen.times) if clock.calendar else np.array(seen.times, dtype=float)
    values = seen.values.reshape(-1, len(times))
    trials = np.zeros_like(values) if trials is None else trials.reshape(values.shape)
    accumulates = any(term.kind == "incidence" for each in expected.values() for term in each.terms.values())
    period = None if table.period is None else constant(table.period, place.at(f"{key}.period"))
    first, last = solver.t_start, solver.t_end
    periods = periods_of(times, table.dated, period, first, accumulates, place)

    def rows(mask: np.ndarray) -> Rows:
        grid, at = periods.grid(mask, first, last)
        return Rows(times[mask], values[:, mask], trials[:, mask], times[mask] > until, (*grid.tolist(),), at)

    inside, has_value = periods.inside(first, last), ~np.isnan(values).all(axis=0)
    if not (inside & has_value).any():
        raise place.error(
            f"its rows, from {clock.describe(times[0])} to {clock.describe(times[-1])}, all lie outside the "
            f"run, from {clock.describe(first)} to {clock.describe(last)}. Change [solver] t_start or t_end."
        )
    if not (fitted := inside & has_value & (times <= until)).any():
        raise Place(place.file, "fit", "until").error(f"leaves no row of {name} to fit. Make it later.")
    notes = periods.doubts
    if left_out := int((has_value & ~inside).sum()):
        lie = "lies outside the run, and is" if left_out == 1 else "lie outside the run, and are"
        notes += (f"{left_out:,} of {has_value.sum():,} rows {lie} left out.",)
    observed = Observed(name, table, place, sets, expected, spread, rows(inside), rows(fitted), None, notes)
    if table.dist == "binomial" and not spread:
        return observed  # the trials to come are not known
    return replace(observed, future=_future(observed, solver, accumulates, period))


def _outputs(key: str, role: str, text: object, system: System, place: Place) -> dict[str, Output]:
    indexed = role + "".join(key.partition("[")[1:])
    found = parse_outputs({indexed: text}, system, Place(place.file, f"{place.table}.{key}"))
    return {f"{key} {name}": output for name, output in found.items()}


def _future(observed: Observed, solver: Solver, accumulates: bool, period: float | None) -> Rows | None:
    """Further periods to the end of the run or, if the data reach that, for a quarter of their span."""
    times, start = observed.rows.times, observed.rows.grid[-1]
    step = float(np.median(np.diff(times)[-5:])) if len(times) > 1 else period or start - solver.t_start
    if not step > 0:
        return None
    count = int((solver.t_end - start) / step + 1e-9)
    if not count and observed.is_local and not observed.rows.held_out.any():
        count = max(len(times) // 4, 1)
    if not count:
        return None
    ahead = step * np.arange(1, min(count, _MOST_FORECAST_ROWS) + 1)
    length = min(period or step, step) if accumulates else 0
    last = solver.t_end if start + ahead[-1] < solver.t_end + 1e-9 * step else start + ahead[-1]
    grid, at = Periods(start + ahead - length, start + ahead).grid(ahead > 0, solver.t_start, last)
    unknown = np.full((len(observed.rows.values), len(ahead)), np.nan)
    return Rows(times[-1] + ahead, unknown, np.zeros_like(unknown), ahead > 0, (*grid.tolist(),), at)
