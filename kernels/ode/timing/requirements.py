"""What a run's inputs must satisfy before its first step."""

import math
from functools import partial

from kernels.expr import Expr, all_of, equal, smaller, where
from kernels.ode.problem import Problem
from kernels.ode.timing.instants import no_later
from kernels.status import Status


def starting_status(problem: Problem, start: Expr, end: Expr) -> Expr:
    """Return the status of a run between these times before it begins, as an expression in the inputs."""
    in_order = where(all_of(_times_in_order(problem, start, end)), Status.OK, Status.INVALID_TIME)
    return where(all_of(problem.within_data), in_order, Status.OUTSIDE_DATA)


def _times_in_order(problem: Problem, start: Expr, end: Expr) -> list[Expr]:
    required, ordered = list(problem.requirements), partial(no_later, start=start, end=end)
    for seen in problem.observations:
        if seen.kind == "at":
            required += [ordered(start, seen.argument), ordered(seen.argument, end)]
        if seen.window:
            first, last = seen.window
            required += [
                ordered(start, first),
                ordered(first, end),
                ordered(last, end) | equal(last, math.inf),
            ]
            is_searched = seen.kind.startswith(("peak", "trough"))
            required.append(~ordered(smaller(last, end), first) if is_searched else ordered(first, last))
    for event in problem.events.values():
        required += [equal(time, time) for time in event.at]
        if repeat := event.recurrence:
            required += [repeat.every > 0, repeat.start > -math.inf, equal(repeat.stop, repeat.stop)]
    return required
