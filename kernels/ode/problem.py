"""What to integrate, what to observe along the way, and how accurately."""

from collections.abc import Mapping
from dataclasses import dataclass

from kernels.expr import ZERO, Expr

# Results store a method as its position here, so add new ones at the end.
METHOD_NAMES = ("rk4", "dopri5", "taylor", "rosenbrock")
DEFAULT_RTOL = 1e-8
DEFAULT_MAX_STEPS = 200_000
DEFAULT_FIXED_STEPS = 4096


@dataclass(frozen=True)
class Observation:
    kind: str  # final, at, integral, peak, peak_time, time_above or series
    expr: Expr
    argument: Expr = ZERO  # the time of `at`, the level of `time_above`


@dataclass(frozen=True, eq=False)
class Problem:
    """Expressions use the states and `t`; every other symbol is an input. Time starts at zero."""

    rhs: Mapping[str, Expr]
    initial: Mapping[str, Expr]
    observations: tuple[Observation, ...]
    relative: frozenset[str] = frozenset()  # states followed to rtol however small they become
    nonnegative: frozenset[str] = frozenset()
    may_start_negative: bool = False  # if so, `nonnegative` holds only for runs in which none does
    requirements: tuple[Expr, ...] = ()  # a run that breaks one ends with INVALID_TIME


@dataclass(frozen=True)
class Solver:
    """None selects the default."""

    t_end: float
    method: str = "auto"
    rtol: float | None = None
    atol: float | None = None
    step: float | None = None
    max_steps: int | None = None
    max_step: float | None = None
    times: tuple[float, ...] = ()
