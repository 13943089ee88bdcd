"""Where Newton's method begins. A round's starts depend only on its number and on the run itself."""

from dataclasses import dataclass

import numpy as np

from kernels.equilibria.found import Found
from kernels.equilibria.newton import Manner
from kernels.equilibria.problem import Equations, Flags, Floats, Positions, Runs

_FAINT = 1e-6  # a damping that only keeps a singular Jacobian from stopping the steps
# Damping, deflation and holding, taken in turns.
MANNERS = np.array([(1, 0, 0), (_FAINT, 1, 1), (_FAINT, 0, 1), (_FAINT, 1, 0), (_FAINT, 0, 0), (0.1, 1, 1)])


@dataclass(frozen=True)
class Starts:
    states: Floats  # by start, state and run
    manner: Manner


def scattered(equations: Equations, runs: Runs, strains: Flags, count: int, seed: int) -> Starts:
    """`strains` has a row for each set of infected states that can be present without the others."""
    random = np.random.default_rng(seed)
    shape = count, len(equations.names)
    shares = np.where(equations.is_infected, _infection(random, shape), _others(random, shape, equations))
    if len(strains) > 1:
        chosen = random.random((count, len(strains))) < random.choice([0.3, 0.6, 1, 1], (count, 1))
        chosen[np.arange(count), random.integers(len(strains), size=count)] = True
        shares *= (chosen @ strains) | ~equations.is_infected
    states = shares[..., None] * runs.sizes
    if not seed:
        states[0] = runs.initial
    return Starts(states, Manner(*np.resize(MANNERS, (count, 3)).T))


def from_above(equations: Equations, runs: Runs) -> Starts:
    """One start with much infection. Where the incidence is concave, the steps fall to the equilibrium."""
    states = np.where(equations.is_infected[:, None], 0.1 * runs.sizes, runs.anchor)
    return Starts(states[None], Manner(*np.array([(_FAINT, 1, 1)]).T))


def _infection(random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Half the starts have one level throughout, and the rest a level for each state."""
    common = (random.permutation(shape[0])[:, None] + 0.5) / shape[0]
    depth = np.where(random.random((shape[0], 1)) < 0.5, common, random.random(shape))
    return 10 ** (-5 * depth**2)


def _others(random: np.random.Generator, shape: tuple[int, int], equations: Equations) -> Floats:
    """Most are near the typical sizes and some far off. Some have zeros, as boundary equilibria do."""
    rows = (shape[0], 1)
    if equations.infected:
        exponents = np.where(
            random.random(rows) < 0.8, random.uniform(-1.5, 0, shape), random.uniform(-4, 2, shape)
        )
        shares = 10**exponents * (random.random(shape) > random.choice([0] * 8 + [0.3, 0.7], rows))
    else:
        shares = 10 ** (random.choice([1.0, 4.0], rows) * random.uniform(-1, 1, shape))
        shares *= random.random(shape) > random.choice([0, 0, 0.3, 0.7], rows)
    return shares * np.where(equations.is_bounded, 1, random.choice([-1, 1], shape))


def crossed(starts: Starts, equations: Equations, found: Found, positions: Positions, seed: int) -> Starts:
    """Half the starts are made from the equilibria found so far, since few scattered ones would hit these.

    Some take each state from any of them: weakly coupled patches have an equilibrium near each mixture of
    their own. The others lie on the line between two, as does the saddle that parts two stable states.
    """
    random = np.random.default_rng([seed, 1])
    count, size, _ = starts.states.shape
    mixed = np.flatnonzero(np.arange(count) // len(MANNERS) % 2)
    donors = (random.random((len(mixed), size, 1)) * found.count[positions]).astype(np.intp)
    states = starts.states.copy()
    states[mixed] = found.states[donors, np.arange(size)[:, None], positions]
    between = mixed[len(mixed) // 2 :]
    first = (random.random((len(between), 1)) * found.count[positions]).astype(np.intp)
    apart = 1 + (random.random((len(between), 1)) * (found.count[positions] - 1)).astype(np.intp)
    second = (first + apart) % found.count[positions].clip(1)
    a, b = (found.states[end[:, None], np.arange(size)[:, None], positions] for end in (first, second))
    states[between] = a + random.random((len(between), 1, 1)) * (b - a)
    states[mixed] *= random.uniform(0.9, 1.1, (len(mixed), size, 1))
    holds = starts.manner.holds.copy()
    holds[mixed] = 1
    return Starts(states, Manner(starts.manner.damping, starts.manner.deflates, holds))
