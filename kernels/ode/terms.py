"""Restates observations as more states and events, which leaves the driver few kinds to observe."""

import math
from dataclasses import replace

from kernels.expr import (
    ONE,
    TIME,
    TRUE,
    ZERO,
    Expr,
    bits_of,
    number,
    rewrite,
    substitute,
    symbol,
    walk,
    where,
)
from kernels.ode.nested import transformed
from kernels.ode.problem import Event, Observation, Problem
from kernels.ode.shapes import has_own_shape
from kernels.ode.timing.instants import jump_argument

POINTWISE = ("final", "at", "series")
_OUT_OF_WINDOW = -1e300


def restated(problem: Problem) -> Problem:
    """Return the problem with only pointwise observations, incidence of states, peaks and troughs.

    A trough's expression is negated. Variables get names that no input has.
    """
    terms = _Terms(with_own_names(problem))
    observations = tuple(map(terms.restated, terms.problem.observations))
    return replace(
        terms.problem,
        rhs=terms.rates,
        observations=observations,
        events=terms.events,
        variables=terms.variables,
    )


def with_own_names(problem: Problem) -> Problem:
    if not problem.variables:
        return problem
    names = {name: f"variable {name}" for name in problem.variables}
    symbols = {name: symbol(own) for name, own in names.items()}
    events = {name: (e.changes, e.when, e.priority) for name, e in problem.events.items()}
    observed = [
        seen.expr - seen.argument if seen.kind == "time_above" else seen.expr for seen in problem.observations
    ]
    parts = (problem.rhs, events, observed, problem.chance)
    rhs, events, observed, chance = transformed(parts, lambda x: substitute(x, symbols))
    return replace(
        problem,
        rhs=rhs,
        chance=chance,
        variables={names[name]: start for name, start in problem.variables.items()},
        events={
            name: replace(
                problem.events[name],
                changes={names.get(target, target): value for target, value in changes.items()},
                when=when,
                priority=priority,
            )
            for name, (changes, when, priority) in events.items()
        },
        observations=tuple(
            replace(seen, expr=expr, argument=ZERO if seen.kind == "time_above" else seen.argument)
            for seen, expr in zip(problem.observations, observed, strict=True)
        ),
    )


class _Terms:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._moving = problem, bits_of(["t", *problem.rhs])
        self.rates, self.events, self.variables = (
            dict(problem.rhs),
            dict(problem.events),
            dict(problem.variables),
        )
        self._states: dict[tuple[str, Expr], str] = {}

    def restated(self, seen: Observation) -> Observation:
        begin, end = seen.window or (ZERO, ZERO)
        within = (begin <= TIME) & (end > TIME) if seen.window else TRUE
        at_most = (begin <= TIME) & (end >= TIME) if seen.window else TRUE
        match seen.kind:
            case "final" | "at" | "series":
                return seen
            case "incidence":
                return Observation("incidence", self._integral(seen.expr, "increment"))
            case "integral":
                return Observation("final", self._integral(where(within, seen.expr, 0)))
            case "time_above":
                rate = where(seen.expr > seen.argument, 1, where(seen.expr <= seen.argument, 0, math.nan))
                return Observation("final", self._integral(where(within, rate, 0)))
            case "first_time":
                time = self._variable(math.inf)
                self.events[time.value] = Event({time.value: TIME}, when=seen.expr & at_most, once=True)
                return Observation("final", time)
            case "count":
                count, event = self._variable(0), self.events[seen.event]
                twin = replace(event, changes={**event.changes, count.value: count + where(at_most, 1, 0)})
                self.events[seen.event] = twin
                return Observation("final", count)
        plain = _without_routines(seen.expr)
        if has_own_shape(plain, self._moving):  # integrating it makes the steps resolve it
            self._integral(where(within, plain, 0))
        height = -seen.expr if seen.kind.startswith("trough") else seen.expr
        return Observation(seen.kind, where(within, height, _OUT_OF_WINDOW), last=self._last(height, seen))

    def _last(self, height: Expr, seen: Observation) -> Observation | None:
        """The steps within a window do not see a jump at its very end, so that instant is observed apart."""
        timed = (node for node in walk([height]) if node.bits & self._moving == TIME.bits)
        jumps = any(jump_argument(node) is not None for node in timed)
        if seen.window and (jumps or self.problem.events):
            return Observation("at", height, seen.window[1])
        return Observation("final", height) if jumps else None

    def _integral(self, rate: Expr, kind: str = "integral") -> Expr:
        name = self._states.setdefault((kind, rate), f"{kind} {len(self._states)}")
        self.rates[name] = rate
        return symbol(name)

    def _variable(self, start: float) -> Expr:
        name = f"tally {len(self.variables)}"
        self.variables[name] = number(start)
        return symbol(name)


def _without_routines(expr: Expr) -> Expr:
    return rewrite([expr], lambda node: ONE if node.op == "call" else node)[0]
