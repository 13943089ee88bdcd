"""Where the search for the disease-free state begins: the initially infected count as susceptible."""

import numpy as np

from kernels.calculus import derivative
from kernels.evaluate import evaluate_all
from kernels.expr import ZERO, Expr, larger, total
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import entries_of, reach
from kernels.steady.monomials import conserved_totals
from sweep.model._steady.probes import COUNT, Probes


def susceptible_states(epidemic: Epidemic, probes: Probes) -> dict[str, str]:
    """For each infected state, where its members came from. Pathogen that is shed came from nowhere."""
    infected = epidemic.infected
    drained = [
        name
        for name in epidemic.start
        if np.any(_values([epidemic.rhs[name] - epidemic.without_infection[name]], probes) < 0)
    ]
    sources = {
        i: source for i in epidemic.entries if (source := _source(epidemic, infected[i], drained, probes))
    }
    rates = _values(entries_of(epidemic.transition_matrix), probes).reshape(len(infected), -1, COUNT)
    # A transfer brings in no more than its origin loses.
    origins = {
        i: [
            j
            for j, rate in enumerate(row)
            if np.any(rate < 0) and not np.any(-rate > rates[j, j] * (1 + 1e-9))
        ]
        for i, row in enumerate(rates)
    }
    nearest = {
        name: [sources[j] for j in reach(origins, [i]) if j in sources] for i, name in enumerate(infected)
    }
    return {name: found[0] for name, found in nearest.items() if found}


def _source(epidemic: Epidemic, entry: str, drained: list[str], probes: Probes) -> str | None:
    """Of the states that feed these new infections, the most susceptible one that does not start empty."""
    new = epidemic.new_infections[entry]
    names = [name for name in drained if name in new.symbols]
    slopes = _values([derivative(new, name) for name in names], probes)
    sizes = _values([epidemic.initial[name] for name in names], probes)
    ranks = {
        name: (size[0] > 0, slope[0])
        for name, slope, size in zip(names, slopes, sizes, strict=True)
        if np.mean(slope[1:] > 0) > 0.9
    }
    return max(ranks, key=ranks.__getitem__, default=None)


def _values(exprs: list[Expr], probes: Probes) -> np.ndarray:
    return np.array([np.broadcast_to(value, COUNT) for value in evaluate_all(exprs, probes)])


def populations(epidemic: Epidemic) -> list[list[str]]:
    """Closed populations: separate sets of states, infected ones among them, whose sum never changes."""
    order = sorted(epidemic.rhs, key=lambda name: name in epidemic.counters)
    totals = conserved_totals({name: epidemic.rhs[name] for name in order}).values()
    sums = [list(weights) for weights in totals if set(weights.values()) == {1}]
    groups: list[list[str]] = []
    for members in sorted(sums, key=lambda members: -len(set(members).intersection(epidemic.infected))):
        if set(members) & set(epidemic.infected) and not any(set(members) & set(group) for group in groups):
            groups.append(members)
    return groups


def starting_state(epidemic: Epidemic) -> dict[str, Expr]:
    """In a closed population, a state that is left out makes up for those that are given."""
    initial, given = epidemic.initial, epidemic.given
    start = {name: initial[name] for name in epidemic.start}
    for name, source in epidemic.susceptible.items():
        start[source] = start[source] + initial[name]
    partly_given = 0 < len(given) < len(start)
    for members in populations(epidemic) if partly_given else []:
        left_out = [name for name in members if name in start and name not in given]
        surplus = total(start[name] - given[name] for name in members if name in given)
        if left_out and surplus is not ZERO:
            name = max(left_out, key=lambda name: name in epidemic.susceptible.values())
            start[name] = larger(0, start[name] + surplus)
    return start
