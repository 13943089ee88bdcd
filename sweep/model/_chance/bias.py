"""How far binomial steps take a run from the exact one.

Nobody leaves a state before the end of a step, which lengthens each stay by about half a step. And nobody
infects others in the step of their own infection, which slows an epidemic's growth.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.calculus import lifted_jacobian
from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, Expr, total
from kernels.kernel import Values
from sweep.language._system import System
from sweep.model._chance.flows import JumpingFlows
from sweep.model._solver import Solver

_COARSE, _FINE = 0.05, 0.02  # relative errors: to warn of, and to advise
_TIMES = 25  # at which hazards are looked at
_MOST_INFECTED = 300  # states, for R0 and the growth rate


@dataclass(frozen=True)
class StepBias:
    """Each error is relative, and the largest among some runs."""

    step: float
    state: str  # whose stay is lengthened most
    stay: float
    r0: float  # 0 where it is not known
    growth: float
    fastest: str  # the count that settles soonest after a change
    settling: float  # the step over the time that this takes; above 1 a step overshoots

    @property
    def largest(self) -> float:
        return max(self.stay, self.r0, self.growth, _COARSE * self.settling)

    @property
    def sentence(self) -> str:
        parts = [f"lengthen the mean stay in {self.state} by {_percent(self.stay)}"] if self.state else []
        parts += [f"raise R0 by {_percent(self.r0)}"] if self.r0 > 1e-9 else []
        parts += [f"slow early growth by about {_percent(self.growth)}"] if self.growth > 0.005 else []
        if self.settling > 1:
            parts.append(f"overshoot in {self.fastest}, which settles within {self.step / self.settling:.2g}")
        *others, last = parts or ["show no bias at the starting state"]
        return f"Steps of {self.step:g} {', '.join(others)}{' and ' * bool(others)}{last}."

    @property
    def warning(self) -> str:
        """Empty unless the step is coarse."""
        if self.largest <= _COARSE:
            return ""
        finer = 2 ** np.floor(np.log2(self.step * _FINE / self.largest))
        return f'{self.sentence} That is coarse: use [solver] step = {finer:g}, or method = "gillespie".'


def step_bias(flows: JumpingFlows, solver: Solver, values: Values) -> StepBias:
    """Estimate how far the step biases some runs at their starting states. Pass only a few."""
    assert solver.step
    system = flows.system
    now: dict[str, Any] = {**system.parameters, **values, "t": solver.t_start}
    starts = {**system.initial, **system.variables}
    now |= zip(starts, evaluate_all(starts.values(), now), strict=True)
    outflows: dict[str, list[Expr]] = {}
    for flow, rate in flows.rates.items():
        if source := flows.source(flow):
            outflows.setdefault(source, []).append(rate)
    times = np.linspace(solver.t_start, solver.t_end, _TIMES)[:, None]
    present = now | {name: np.maximum(now[name], 1) for name in flows.counts} | {"t": times}
    rates = evaluate_all(map(total, outflows.values()), present)
    stays = {
        name: np.atleast_2d(_lengthened(rate / present[name] * solver.step))
        for name, rate in zip(outflows, rates, strict=True)
    }
    worst = max(stays, key=lambda name: stays[name].max(), default="")
    slopes = {name: solver.step * np.nan_to_num(x) for name, x in _own_slopes(flows, present).items()}
    # What leaves a state is drawn from a hazard, and cannot overshoot. Only what enters it can.
    hazards = {
        name: solver.step * np.nan_to_num(x / present[name]) for name, x in zip(outflows, rates, strict=True)
    }
    settling = {name: float(np.max(-slope - hazards.get(name, 0))) for name, slope in slopes.items()}
    fastest = max(settling, key=settling.__getitem__)
    r0, rise = _invasion(system, now, {name: stay[0] for name, stay in stays.items()})
    gain = max(rise * solver.step, *map(np.max, slopes.values()), 1e-9)
    stay = float(stays[worst].max()) - 1 if worst else 0.0
    return StepBias(solver.step, worst, stay, r0, 1 - np.log1p(gain) / gain, fastest, settling[fastest])


def _own_slopes(flows: JumpingFlows, values: Values) -> dict[str, Any]:
    """Return the derivative of each count's rate of change by that count."""
    names = [name for name in flows.system.states if name in flows.counts]
    rows = lifted_jacobian([flows.system.rhs[name] for name in names], names)
    return dict(
        zip(names, evaluate_all((rows[i].get(i, ZERO) for i in range(len(names))), values), strict=True)
    )


def _lengthened(hazard: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the mean stay over the exact one, given the hazard of a whole step."""
    hazard = np.clip(np.nan_to_num(hazard), 1e-300, 1e6)
    return hazard / -np.expm1(-hazard)


def _invasion(system: System, now: dict[str, Any], stays: Values) -> tuple[float, float]:
    """Return the error of R0, and the growth rate, from a trace of infection in each state in turn."""
    infected, count = system.infected, max(map(np.size, now.values()))
    if not 0 < len(infected) <= _MOST_INFECTED:
        return 0.0, 0.0
    seeded = now | dict(
        zip(infected, 1e-6 * np.eye(len(infected), len(infected) + 1)[..., None], strict=True)
    )

    def slopes(rates: Iterable[Expr]) -> NDArray[np.float64]:
        found = [np.broadcast_to(x, (len(infected) + 1, count)) for x in evaluate_all(rates, seeded)]
        gains = np.array([x[:-1] - x[-1] for x in found])
        return np.nan_to_num(1e6 * np.moveaxis(gains, -1, 0), posinf=0, neginf=0)

    jacobian = slopes(system.rhs[name] for name in infected)
    growth = float(np.linalg.eigvals(jacobian).real.max())
    new = slopes(system.new_infections.get(name, ZERO) for name in infected)
    longer = np.transpose([np.broadcast_to(stays.get(name, 1.0), count) for name in infected])[..., None]
    times = np.linalg.pinv(new - jacobian)
    exact, stepped = (np.abs(np.linalg.eigvals(new @ x)).max(axis=1) for x in (times, longer * times))
    return float(np.max(stepped[exact > 0] / exact[exact > 0], initial=1)) - 1, growth


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{100 * share:.0f}%"
