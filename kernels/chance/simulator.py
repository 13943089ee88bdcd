"""Makes the integrator of a problem with chance."""

from collections.abc import Mapping
from dataclasses import replace

from kernels import cache
from kernels.chance.driver import ConstantRates
from kernels.chance.exact import ExactDriver
from kernels.chance.jumps import Chance
from kernels.chance.samplers import uniforms
from kernels.chance.steps import BinomialDriver
from kernels.expr import ZERO, Expr, apply, bits_of, larger, symbol
from kernels.kernel import Kernel
from kernels.loops.rolling import MANY
from kernels.ode.integrator import Integrator
from kernels.ode.methods.base import Method
from kernels.ode.methods.dopri5 import DOPRI5
from kernels.ode.methods.taylor import Taylor
from kernels.ode.problem import Event, Problem, Solver
from kernels.ode.program import ProblemKernels

_MOST_JUMPS = 10**8
_MOST_STEPS = 2 * 10**9
_FIRINGS = "firings that were rounded"


class _JumpProgram(ProblemKernels):
    def kernel(self, method: Method, slides: bool, width: int, groups: int | None) -> Kernel:
        rates = self.dynamics.rates
        moving = bits_of(["t", *(name for name, rate in rates.items() if rate is not ZERO)])
        if not self.dynamics.watches and not any(rate.bits & moving for rate in rates.values()):
            method = ConstantRates()
        elif isinstance(method, Taylor):  # whose long steps the jumps would only cut short
            method = DOPRI5
        return super().kernel(method, slides, width, groups)


class _ExactProgram(_JumpProgram):
    driver = ExactDriver


class _BinomialProgram(_JumpProgram):
    driver = BinomialDriver


def simulator(problem: Problem, solver: Solver, width: int = 0, groups: int = 0) -> Integrator:
    """The `method` of its solutions says only how it stepped between the jumps."""
    chance = problem.chance
    assert chance
    is_exact = solver.method == "gillespie"
    times = () if is_exact else tuple(seen.argument for seen in problem.observations if seen.kind == "at")
    events = {name: _rounded(event, chance) for name, event in problem.events.items()}
    counter = {_FIRINGS: ZERO} if any(_FIRINGS in event.changes for event in events.values()) else {}
    # With an event, even one that changes nothing, the value at a time is that after the time's jumps.
    events["(stops)"] = Event({}, at=times)
    problem = replace(problem, events=events, variables={**problem.variables, **counter})
    between = "dopri5" if all(rate is ZERO for rate in problem.rhs.values()) else "auto"
    most = solver.max_steps or (_MOST_JUMPS if is_exact or between == "auto" else _MOST_STEPS)
    stepping = replace(solver, method=between, max_steps=most)
    if is_exact:
        groups = groups or (4 if len(chance.jumps) < MANY else 1)
        return Integrator(problem, stepping, width, groups, _ExactProgram)
    # Several vectors as one keep the processor busy through the samplers' long chains of operations.
    width = width or (4 if len(chance.jumps) < MANY else 2) * cache.native_width()
    return Integrator(problem, stepping, width, groups or 1, _BinomialProgram)


def _rounded(event: Event, chance: Chance) -> Event:
    """Round what an event does to counts up or down at random, so that the mean is right.

    Gains and losses are each rounded as a running sum, so an event that only moves individuals loses none.
    """
    counted = {name: value for name, value in event.changes.items() if name in chance.counts}
    if not counted:
        return event
    firings = symbol(_FIRINGS)
    offset, _ = uniforms(chance.stream, -1 - firings)  # jumps have the counters from 0 up
    changes = {name: value - symbol(name) for name, value in counted.items()}
    gains, losses = (_whole_parts({k: larger(0, s * x) for k, x in changes.items()}, offset) for s in (1, -1))
    whole = {name: symbol(name) + gains[name] - losses[name] for name in counted}
    return replace(event, changes={**event.changes, **whole, _FIRINGS: firings + 1})


def _whole_parts(amounts: Mapping[str, Expr], offset: Expr) -> dict[str, Expr]:
    parts, rest = {}, offset
    for name, amount in amounts.items():
        whole = apply("floor", amount)
        rest = rest + (amount - whole)
        carried = apply("floor", rest)
        parts[name], rest = whole + carried, rest - carried
    return parts
