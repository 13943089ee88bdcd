"""The equilibria of an epidemic model, and the one at which an established epidemic ends.

Newton's method first runs from one well-chosen start. For plain mass action that provably finds the
only endemic equilibrium. Other runs get the scattered search, and an outbreak if nothing stable is known.
"""

from dataclasses import dataclass, replace

import numpy as np

from kernels.equilibria.found import EquilibriumList
from kernels.equilibria.lanes import LaneSolver
from kernels.equilibria.problem import EquilibriumProblem, Flags, Floats, RootSolver, SearchRuns
from kernels.equilibria.search import ScatteredSearch
from kernels.equilibria.starts import along_onset, from_above, outbreak
from kernels.equilibria.uniqueness import uniqueness
from kernels.evaluate import evaluate
from kernels.steady.epidemic import Epidemic

_AT_THRESHOLD = 1e-11  # an R0 this near to 1 has an equilibrium too small to tell from rounding error


def problem_of(epidemic: Epidemic, nonnegative: frozenset[str]) -> EquilibriumProblem:
    """The uninfected states come first, and the entry states last."""
    entries = [epidemic.infected[i] for i in epidemic.entries]
    elsewhere = {*epidemic.counters, *entries}
    names = [*(name for name in (*epidemic.start, *epidemic.infected) if name not in elsewhere), *entries]
    rhs, infected = {name: epidemic.rhs[name] for name in names}, frozenset(epidemic.infected)
    return EquilibriumProblem(
        rhs, epidemic.initial, nonnegative, infected, frozenset(entries), epidemic.susceptible
    )


@dataclass(frozen=True)
class EndemicFindings:
    """What the search found, with one flag for each run."""

    found: EquilibriumList  # the disease-free state is first
    unsettled: Flags  # infection persists, but at no stable equilibrium
    uncounted: Flags  # there are more equilibria than can be listed
    continuum: Flags  # there are whole curves of them
    proved: Flags  # there can be no others

    @property
    def lost(self) -> Flags:
        """Whether infection persists although no equilibrium with any was found."""
        return self.unsettled & (self.found.endemic_count == 0)

    @property
    def final_state(self) -> Floats:
        """The stable equilibrium with most infection, or else the disease-free one."""
        state, most = self.found.states[0], 0
        for other, infection in zip(
            self.found.states[1:], (self.found.infection * self.found.stable)[1:], strict=True
        ):
            state, most = np.where(infection > most, other, state), np.maximum(infection, most)
        return state


def find_endemic(solver: RootSolver, runs: SearchRuns, r0: Floats, lists_all: bool) -> EndemicFindings:
    """The anchor of each run is its disease-free state. A run whose R0 is NaN is not searched.

    Unless it `lists_all`, the search may stop at an equilibrium that is provably the only stable one.
    """
    problem, search = solver.problem, ScatteredSearch(solver, runs)
    found, valid, spreads = search.found, np.isfinite(r0), r0 > 1 + _AT_THRESHOLD
    at_rest = dict(zip(problem.names, runs.anchor, strict=True))
    proved = valid & evaluate(uniqueness(problem), {**runs.values, **at_rest})
    found.begin(runs.anchor, *_first_root(solver, runs, r0, proved))

    proved &= ~spreads | (found.count > 1)
    needs_one_strain, one_strain = (
        proved & spreads & (lists_all | ~found.stable[1]),
        np.zeros(len(runs), bool),
    )
    if len(doubtful := np.flatnonzero(needs_one_strain | (valid & ~proved))):
        one_strain[doubtful] = _is_one_strain(problem, solver.links(runs.take(doubtful)))
    proved &= one_strain | ~needs_one_strain
    # A disease-free state that is one of many, as in a closed SIR model, outlasts an outbreak.
    drifts = np.zeros(len(runs), bool)
    if len(doubtful := np.flatnonzero((lists_all | ~proved) & (abs(r0 - 1) > 1e-9))):
        drifts[doubtful] = solver.judge(runs.take(doubtful), runs.anchor[:, doubtful]).singular
    proved &= ~drifts
    # Stable states and saddles alternate, so one strain has an odd number of equilibria just when it spreads.
    search.scatter(
        valid & ~proved, np.where(one_strain & ~drifts & (abs(r0 - 1) > _AT_THRESHOLD), spreads, np.nan)
    )

    unsettled = ~found.has_stable_endemic & ((spreads & ~drifts) | (found.endemic_count > 0))
    if isinstance(solver, LaneSolver):
        unsettled = _follow_outbreak(solver, search, runs, unsettled | (drifts & ~found.has_stable_endemic))
    return EndemicFindings(
        found, unsettled, search.unfinished | search.endemic_continuum, search.continuum, proved
    )


def _first_root(solver: RootSolver, runs: SearchRuns, r0: Floats, provable: Flags) -> tuple[Floats, Flags]:
    """Return the endemic root that one well-chosen start leads to, or NaN, and whether it is stable."""
    root, stable = np.full_like(runs.anchor, np.nan), np.zeros(len(runs), bool)
    gap, infected = abs(r0 - 1), solver.problem.is_infected[:, None]
    near = (gap > _AT_THRESHOLD) & (gap < np.where(provable, 1e-6 * (r0 > 1), 1e-3))
    far = (r0 > 1 + _AT_THRESHOLD) & ~near
    for positions, is_near in (np.flatnonzero(far), False), (np.flatnonzero(near), True):
        if len(positions):
            part = runs.take(positions)
            if is_near:  # the root has infection in proportion to R0 - 1, however little that is
                part = replace(part, sizes=np.where(infected, gap[positions] * part.sizes, part.sizes))
            [x] = solver.roots(
                part, *(along_onset(solver, part) if is_near else from_above(solver.problem, part))
            )
            stable[positions], singular = solver.judge(part, x)
            root[:, positions] = np.where((infected & (x > 0)).any(axis=0) & (is_near | ~singular), x, np.nan)
    return root, stable


def _is_one_strain(problem: EquilibriumProblem, links: Flags) -> Flags:
    """Whether every entry state leads to every other, so that none can have infection alone."""
    entries, linked = problem.is_entry[problem.is_infected], np.ones(links.shape[-1], bool)
    for way in links, links.swapaxes(0, 1):
        reached = np.zeros(links.shape[1:], bool)
        reached[entries.argmax()] = True
        while (new := (way & reached).any(axis=1) & ~reached).any():
            reached |= new
        linked &= reached[entries].all(axis=0)
    return linked


def _follow_outbreak(solver: LaneSolver, search: ScatteredSearch, runs: SearchRuns, wanted: Flags) -> Flags:
    """List the state at which a large outbreak ends. Return the runs in which it never comes to rest."""
    unsettled = wanted.copy()
    if len(positions := np.flatnonzero(wanted)):
        runs = runs.take(positions)
        end = solver.settled(runs, outbreak(solver.problem, runs))
        infection = end[solver.problem.is_infected].sum(axis=0)
        search.add(np.where(infection > 0, end, np.nan)[None], positions)
        unsettled[positions] = (infection != 0) & ~search.found.has_stable_endemic[positions]
    return unsettled
