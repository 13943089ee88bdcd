"""Where Newton's method begins. A round's starts depend only on its number and on the run itself."""

import numpy as np

from kernels.equilibria.found import EquilibriumList
from kernels.equilibria.newton import NewtonSettings
from kernels.equilibria.problem import (
    TRACE,
    EquilibriumProblem,
    Flags,
    Floats,
    Positions,
    RootSolver,
    SearchRuns,
)

_FAINT = 1e-6  # a damping that only keeps a singular Jacobian from stopping the steps
# Damping, deflation and holding, which the starts take in turns.
_SETTINGS = np.array([(1, 0, 0), (_FAINT, 1, 1), (_FAINT, 0, 1), (_FAINT, 1, 0), (_FAINT, 0, 0), (0.1, 1, 1)])
# A share of infection, then those settings. The first leads to the lowest stable state, the rest to saddles.
_LEVELS = np.array([(1e-10, 0.3, 1, 1), *((share, _FAINT, 1, 1) for share in (1e-6, 1e-4, 1e-2))])

Starts = tuple[Floats, NewtonSettings]  # the states are laid out by start, state and run


def scattered(problem: EquilibriumProblem, runs: SearchRuns, strains: Flags, count: int, seed: int) -> Starts:
    """`strains` has a row for each set of infected states that can be present without the others."""
    random = np.random.default_rng(seed)
    shape = count, len(problem.names)
    shares = np.where(problem.is_infected, _infection(random, shape, seed), _others(random, shape, problem))
    if len(strains) > 1:
        chosen = random.random((count, len(strains))) < random.choice([0.3, 0.6, 1, 1], (count, 1))
        chosen[np.arange(count), random.integers(len(strains), size=count)] = True
        shares *= (chosen @ strains) | ~problem.is_infected
    states = shares[..., None] * runs.sizes
    if not seed:
        states[0] = problem.initial_state(runs.values, len(runs))
    return states, NewtonSettings(*np.resize(_SETTINGS, (count, 3)).T)


def from_above(problem: EquilibriumProblem, runs: SearchRuns) -> Starts:
    """Make one start with half the people infected. With concave incidence the steps fall to the root."""
    states = np.where(problem.is_infected[:, None], 0.5 * runs.sizes, runs.anchor)
    return states[None], NewtonSettings(*np.array([(_FAINT, 0, 1)]).T)


def extremes(problem: EquilibriumProblem, runs: SearchRuns, strains: Flags) -> Starts:
    """Make starts from above with each strain alone and with all but it, and with all at lower levels."""
    own = strains & problem.is_entry
    subsets = np.vstack([own, problem.is_entry & ~own])[: len(own) * min(len(own) - 1, 2)]
    shares = np.vstack([0.5 * subsets, np.outer(_LEVELS[:, 0], problem.is_infected)])
    states = np.where(problem.is_infected[:, None], shares[..., None] * runs.sizes, runs.anchor)
    return states, NewtonSettings(*np.vstack([np.tile((_FAINT, 0, 1), (len(subsets), 1)), _LEVELS[:, 1:]]).T)


def along_onset(solver: RootSolver, runs: SearchRuns) -> Starts:
    """Make one start for R0 near 1, where Newton's method only works on the branch that crosses there.

    The Jacobian of the disease-free state is then nearly singular, so inverse iteration gives that direction.
    """
    infected, way = solver.problem.is_infected[:, None], runs.sizes
    point = np.where(infected, TRACE * runs.sizes, runs.anchor)
    for _ in range(3):
        way = solver.step(runs, point, infected * way, np.zeros_like(way))
        shares = np.where(infected, way / runs.sizes, 0)
        way = way / np.take_along_axis(shares, abs(shares).argmax(axis=0)[None], axis=0)
    states = np.where(solver.problem.is_bounded[:, None], abs(runs.anchor + way), runs.anchor + way)
    return states[None], NewtonSettings(*np.array([(0.0, 1, 0)]).T)


def outbreak(problem: EquilibriumProblem, runs: SearchRuns) -> Floats:
    """Return the disease-free state with most of the susceptibles newly infected."""
    names, state, initial = problem.names, runs.anchor.copy(), problem.initial_state(runs.values, len(runs))
    entries = np.flatnonzero(problem.is_entry)
    sources = [problem.susceptible.get(names[i]) for i in entries]
    for i, source in zip(entries, sources, strict=True):
        if source in names:
            healthy = runs.anchor[names.index(source)]
            state[i], state[names.index(source)] = 0.9 * healthy / sources.count(source), 0.1 * healthy
        else:
            state[i] = np.where(initial[i] > 0, initial[i], 1e-3 * runs.sizes.min(axis=0))
    return state


def _infection(random: np.random.Generator, shape: tuple[int, int], seed: int) -> Floats:
    """Half the starts have one level throughout, and the rest one for each state. Later rounds go deeper."""
    common = (random.permutation(shape[0])[:, None] + 0.5) / shape[0]
    depth = np.where(random.random((shape[0], 1)) < 0.5, common, random.random(shape))
    return 10 ** (-5 * depth**2 if seed < 3 else -11 * depth)


def _others(random: np.random.Generator, shape: tuple[int, int], problem: EquilibriumProblem) -> Floats:
    """Most are near the typical sizes and some far off. Some have zeros, as boundary equilibria do."""
    rows = (shape[0], 1)
    if problem.infected:
        exponents = np.where(
            random.random(rows) < 0.8, random.uniform(-1.5, 0, shape), random.uniform(-4, 2, shape)
        )
        shares = 10**exponents * (random.random(shape) > random.choice([0] * 8 + [0.3, 0.7], rows))
    else:
        shares = 10 ** (random.choice([1.0, 4.0], rows) * random.uniform(-1, 1, shape))
        shares *= random.random(shape) > random.choice([0, 0, 0.3, 0.7], rows)
    return shares * np.where(problem.is_bounded, 1, random.choice([-1, 1], shape))


def crossed(
    states: Floats, settings: NewtonSettings, found: EquilibriumList, positions: Positions, seed: int
) -> Starts:
    """Half the starts are made from the equilibria found so far, since few scattered ones would hit these.

    Some take each state from any of them: weakly coupled patches have an equilibrium near each mixture of
    their own. The others lie on the line between two, as does the saddle that parts two stable states.
    """
    random = np.random.default_rng([seed, 1])
    count, size, _ = states.shape
    mixed = np.flatnonzero(np.arange(count) // len(_SETTINGS) % 2)
    donors = (random.random((len(mixed), size, 1)) * found.count[positions]).astype(np.intp)
    states = states.copy()
    states[mixed] = found.states[donors, np.arange(size)[:, None], positions]
    between = mixed[len(mixed) // 2 :]
    first = (random.random((len(between), 1)) * found.count[positions]).astype(np.intp)
    apart = 1 + (random.random((len(between), 1)) * (found.count[positions] - 1)).astype(np.intp)
    second = (first + apart) % found.count[positions].clip(1)
    a, b = (found.states[end[:, None], np.arange(size)[:, None], positions] for end in (first, second))
    states[between] = a + random.random((len(between), 1, 1)) * (b - a)
    states[mixed] *= random.uniform(0.9, 1.1, (len(mixed), size, 1))
    holds = settings.holds.copy()
    holds[mixed] = 1
    return states, NewtonSettings(settings.damping, settings.deflates, holds)
