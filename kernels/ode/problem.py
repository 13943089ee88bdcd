"""What to integrate, what to observe along the way, and how accurately."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from kernels.chance.jumps import Chance
from kernels.expr import FALSE, ZERO, Expr
from kernels.ode.timing.instants import is_no_later
from kernels.ode.timing.recurrence import Recurrence as Recurrence

# Results store a method as its position here, so add new ones at the end.
METHOD_NAMES = ("rk4", "dopri5", "taylor", "rosenbrock")
SERIES_KINDS = ("series", "incidence")
DEFAULT_RTOL = 1e-8
DEFAULT_MAX_STEPS = 200_000
DEFAULT_FIXED_STEPS = 4096


@dataclass(frozen=True)
class Observation:
    """Something to record along a run.

    These kinds give one number: final, at, integral, peak, peak_time, trough, trough_time, time_above,
    first_time and count. Series and incidence give one for each of the solver's times. Values at the time of
    an event are those after it.
    """

    kind: str
    expr: Expr = ZERO
    argument: Expr = ZERO  # the time of `at`, the level of `time_above`
    window: tuple[Expr, Expr] | None = None  # from and to, in the inputs; not for final, at or a series
    event: str = ""  # the one that `count` counts
    last: "Observation | None" = None  # of a restated peak: its value at the last instant, after any jump


@dataclass(frozen=True, eq=False)
class Event:
    """A sudden change, at each of its times that lies in the run and whenever `when` turns true.

    Events that are due together fire one by one: by priority, and then in the problem's order.
    """

    changes: Mapping[str, Expr]  # new values of states and variables, all from the values just before
    at: tuple[Expr, ...] = ()  # in the inputs, in any order
    recurrence: Recurrence | None = None
    when: Expr = FALSE
    once: bool = False
    at_start: bool = True  # whether a condition that holds at the start counts as turning true
    persistent: bool = True  # whether it stays due if another event first makes its condition false
    values_when_due: bool = False  # compute the changes on falling due, and not after the events before it
    priority: Expr = ZERO  # the highest fires first


@dataclass(frozen=True, eq=False)
class Problem:
    """Equations and what to record. Any symbol but the states, the variables and `t` is an input."""

    rhs: Mapping[str, Expr]
    initial: Mapping[str, Expr]  # in the inputs, and `t`, which is the starting time
    observations: tuple[Observation, ...]
    relative: frozenset[str] = frozenset()  # states followed to rtol however small they become
    nonnegative: frozenset[str] = frozenset()
    may_start_negative: bool = False  # if so, `nonnegative` holds only for runs in which none does
    requirements: tuple[Expr, ...] = ()  # a run that breaks one ends with INVALID_TIME
    events: Mapping[str, Event] = field(default_factory=dict)
    # What only events change, with starting values like `initial`. In those, a variable's name is an input.
    variables: Mapping[str, Expr] = field(default_factory=dict)
    within_data: tuple[Expr, ...] = ()  # those requirements that give OUTSIDE_DATA instead
    chance: Chance | None = None  # random jumps, between which `rhs` holds


@dataclass(frozen=True)
class Solver:
    """The span of a run and the solver's settings. None selects a default."""

    t_end: float
    method: str = "auto"
    rtol: float | None = None
    atol: float | None = None
    step: float | None = None
    max_steps: int | None = None
    max_step: float | None = None
    times: tuple[float, ...] = ()
    t_start: float = 0.0

    def covers(self, time: float) -> bool:
        """Tell whether the time is within the run, but for rounding."""
        ends = self.t_start, self.t_end
        return is_no_later(self.t_start, time, *ends) and is_no_later(time, self.t_end, *ends)
