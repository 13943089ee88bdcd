"""R0 under periodic rates: the number that, dividing F, makes the leading Floquet multiplier 1.

This is the characterisation of Wang and Zhao.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kernels.expr import ZERO, substitute, symbol, total
from kernels.ode.integrator import Integrator
from kernels.ode.problem import Observation, Problem, Solver
from kernels.status import Status
from kernels.steady.linearisation import Linearisation
from kernels.steady.periodic.orbit import Floats, RunValues, repeated, start_of

_GAIN = "gain of new infections"
_FIRST_STEP, _LONGEST_STEP = 0.05, 2.0  # in log R0
_WIDEST_SEARCH = 16
_MOST_ITERATIONS = 80


@dataclass(frozen=True, eq=False)
class PeriodicEstimates:
    values: Floats
    status: NDArray[np.int8]


class Floquet:
    """The solver spans one period. `seasons` holds the equations of the uninfected states that move."""

    def __init__(self, seasons: Problem, linear: Linearisation, solver: Solver) -> None:
        infected = self._infected = linear.names
        y = [symbol(name) for name in infected]
        cases = substitute(linear.new.values(), dict(zip(linear.amounts, y, strict=True)))
        new = dict(zip(linear.new, cases, strict=True))
        rates = [
            symbol(_GAIN) * new.get(i, ZERO) - total(entry * y[j] for j, entry in row.items())
            for i, row in enumerate(linear.transitions)
        ]
        # Growth over a period can overflow, so only the direction is followed, and the growth is summed.
        growth = total(rates) / total(y)
        rhs = {**seasons.rhs, **{x.value: rate - growth * x for x, rate in zip(y, rates, strict=True)}}
        problem = replace(
            seasons,
            rhs=rhs,
            initial={name: symbol(start_of(name)) for name in rhs},
            observations=(Observation("integral", growth), *(Observation("final", x) for x in y)),
            relative=seasons.relative.union(infected),
        )
        self.integrator = Integrator(problem, solver)

    def __call__(self, values: RunValues, guess: Floats, runs: NDArray[np.intp]) -> PeriodicEstimates:
        """Search by secants in log R0, from R0 of the mean rates. Where that is 0, so is R0."""
        count = len(guess)
        result = PeriodicEstimates(np.full(count, np.nan), np.zeros(count, np.int8))
        result.values[runs[guess[runs] == 0]] = 0
        first, runs = np.log(np.where(guess > 0, guess, 1)), runs[guess[runs] > 0]
        x, low, high = first.copy(), np.full(count, -np.inf), np.full(count, np.inf)
        previous, previous_excess = np.full(count, np.nan), np.full(count, np.nan)
        for _ in range(_MOST_ITERATIONS):
            if not runs.size:
                break
            here, excess = x[runs], self._log_multiplier(values, runs, np.exp(-x[runs]))
            low[runs] = np.where(excess.values > 0, here, low[runs])
            high[runs] = np.where(excess.values > 0, high[runs], here)
            new = here + _secant_step(here - previous[runs], previous_excess[runs], excess.values)
            inside = (low[runs] <= new) & (new <= high[runs])
            x[runs] = np.where(inside, new, (low[runs] + high[runs]) / 2)
            previous[runs], previous_excess[runs] = here, excess.values

            converged, travelled = abs(x[runs] - here) < 1e-10, here - first[runs]
            result.values[runs] = np.where(converged, np.exp(x[runs]), np.nan)
            result.status[runs] = excess.status
            runs = runs[~converged & (abs(travelled) <= _WIDEST_SEARCH) & (excess.status == Status.OK)]
        result.status[np.isnan(result.values) & (result.status == Status.OK)] = Status.SEARCH_FAILED
        return result

    def _log_multiplier(self, values: RunValues, runs: NDArray[np.intp], gain: Floats) -> PeriodicEstimates:
        size = len(self._infected)
        inputs = repeated(values, runs, size) | {_GAIN: np.repeat(gain, size)}
        inputs |= {
            start_of(name): np.tile(unit, runs.size)
            for name, unit in zip(self._infected, np.eye(size), strict=True)
        }
        solution = self.integrator(inputs, runs.size * size)
        growth, *ends = (np.nan_to_num(array).reshape(runs.size, size) for array in solution.values)
        most = growth.max(axis=1)
        monodromy = np.stack(ends, axis=1) * np.exp(growth - most[:, None])[:, None]
        radius = abs(np.linalg.eigvals(monodromy)).max(axis=1)
        return PeriodicEstimates(
            most + np.log(radius.clip(1e-300)), solution.status.reshape(-1, size).max(axis=1)
        )


def _secant_step(last_step: Floats, before: Floats, now: Floats) -> Floats:
    """The function falls, so a secant that does not is rounding noise or a plateau."""
    with np.errstate(all="ignore"):
        slope = (now - before) / last_step
        blind = np.where(np.isnan(before), _FIRST_STEP, _LONGEST_STEP) * np.sign(now)
        return np.where(slope < 0, (-now / slope).clip(-_LONGEST_STEP, _LONGEST_STEP), blind)
