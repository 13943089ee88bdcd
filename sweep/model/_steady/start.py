"""Where the search for the disease-free state begins: the initially infected count as susceptible."""

from collections.abc import Iterable, Mapping

import numpy as np

from kernels.calculus import derivative
from kernels.expr import ZERO, Expr, larger, symbols_of, total
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import reach
from kernels.steady.monomials import conserved_totals, expand
from sweep.model._steady.probes import Probes, values_at

_FEW = 8  # states that are worth trying as the source of one kind of new infections


def susceptible_states(epidemic: Epidemic, probes: Probes) -> dict[str, str]:
    """Return where the members of each infected state came from. Pathogen that is shed came from nowhere."""
    infected, uninfected = epidemic.infected, list(epidemic.start)
    effects = values_at(
        [epidemic.rhs[name] - epidemic.without_infection[name] for name in uninfected], probes
    )
    drained = [name for name, effect in zip(uninfected, effects, strict=True) if np.any(effect < 0)]
    sources, origins = _sources(epidemic, drained, probes), _transfers(epidemic, probes)
    found = _nearest(infected, origins, sources)
    if len(found) < len(infected):
        for i, j in _meetings(epidemic):
            origins[i].append(j)
        found = _nearest(infected, origins, sources) | found
    return found


def _nearest(
    infected: tuple[str, ...], origins: Mapping[int, list[int]], sources: Mapping[int, str]
) -> dict[str, str]:
    found = {}
    for i, name in enumerate(infected):
        nearest = i if i in sources else next((j for j in reach(origins, [i]) if j in sources), None)
        if nearest is not None:
            found[name] = sources[nearest]
    return found


def _transfers(epidemic: Epidemic, probes: Probes) -> dict[int, list[int]]:
    """Return the infected states that feed each one. A transfer brings in no more than its origin loses."""
    rows = epidemic.linearisation.transitions
    entries = {(i, j): entry for i, row in enumerate(rows) for j, entry in row.items()}
    rates = dict(zip(entries, values_at(entries.values(), probes), strict=True))
    return {
        i: [
            j
            for j in row
            if np.any(rates[i, j] < 0) and not np.any(-rates[i, j] > rates.get((j, j), 0) * (1 + 1e-9))
        ]
        for i, row in enumerate(rows)
    }


def _meetings(epidemic: Epidemic) -> Iterable[tuple[int, int]]:
    """Yield transfers that V does not show, such as reinfection: one gains a term that another loses."""
    sums = expand([epidemic.rhs[name] for name in epidemic.infected])
    losers: dict[object, list[tuple[int, float]]] = {}
    for j, terms in enumerate(sums):
        for monomial, coefficient in terms.items():
            if coefficient < 0:
                losers.setdefault(monomial, []).append((j, -coefficient))
    for i, terms in enumerate(sums):
        for monomial, gain in terms.items():
            yield from ((i, j) for j, loss in losers.get(monomial, ()) if 0 < gain <= loss * (1 + 1e-9))


def _sources(epidemic: Epidemic, drained: list[str], probes: Probes) -> dict[int, str]:
    """For each kind of new infections, choose the most susceptible source that does not start empty."""
    new = {i: epidemic.new_infections[epidemic.infected[i]] for i in epidemic.entries}
    order = {name: k for k, name in enumerate(drained)}
    candidates = {i: rate.symbols & order.keys() for i, rate in new.items()}
    crowded = [i for i, names in candidates.items() if len(names) > _FEW]
    for i, terms in zip(crowded, expand([new[i] for i in crowded]), strict=True):
        # The others stand in the sizes of the groups that it meets.
        factors = {factor for monomial in terms for factor, power in monomial if power > 0}
        candidates[i] = (
            candidates[i] & symbols_of(f for f in factors if len(f.symbols) <= _FEW) or candidates[i]
        )
    pairs = [(i, name) for i, names in candidates.items() for name in sorted(names, key=order.__getitem__)]
    # Less what arises without the listed states, so that an unlisted carrier is not taken for a source.
    caught = {i: rate - epidemic.uninfected[epidemic.outbreak.new[i]] for i, rate in new.items()}
    slopes = values_at([derivative(caught[i], name) for i, name in pairs], probes)
    sizes = values_at([epidemic.initial[name] for _, name in pairs], probes)
    ranks: dict[int, dict[str, tuple[bool, float]]] = {}
    for (i, name), slope, size in zip(pairs, slopes, sizes, strict=True):
        if np.mean(slope[1:] >= 0) > 0.9 and np.any(slope > 0):
            ranks.setdefault(i, {})[name] = size[0] > 0, slope[0]
    return {i: max(rank, key=rank.__getitem__) for i, rank in ranks.items()}


def closed_totals(epidemic: Epidemic) -> list[dict[str, float]]:
    """Return the positive weights of constant sums that have infected states, and share no state."""
    counters, infected = set(epidemic.counters), set(epidemic.infected)
    totals = conserved_totals(epidemic.rhs, epidemic.rhs.keys() - counters).values()
    groups, taken = [], set[str]()
    for weights in sorted(totals, key=lambda w: (set(w.values()) != {1}, -len(infected.intersection(w)))):
        if min(weights.values()) > 0 and not infected.isdisjoint(weights) and taken.isdisjoint(weights):
            groups.append(weights)
            taken.update(weights)
    return groups


def populations(epidemic: Epidemic) -> list[list[str]]:
    """Return the closed populations, which are those of the closed totals that are plain sums."""
    return [list(weights) for weights in closed_totals(epidemic) if set(weights.values()) == {1}]


def starting_state(epidemic: Epidemic) -> dict[str, Expr]:
    """Every closed population keeps its total: a state that is left out makes up for those that are given."""
    initial, given = epidemic.initial, epidemic.given
    start = {name: initial[name] for name in epidemic.start}
    totals = closed_totals(epidemic) if len(given) < len(start) else []
    for name, (home, weight) in _homes(epidemic, totals).items():
        start[home] = start[home] + weight * initial[name]
    susceptible = set(epidemic.susceptible.values())
    for weights in totals:
        left_out = [name for name in weights if name in start and name not in given]
        surplus = total(
            weight * (start[name] - given[name]) for name, weight in weights.items() if name in given
        )
        if left_out and surplus is not ZERO:
            name = max(left_out, key=susceptible.__contains__)
            start[name] = larger(0, start[name] + surplus / weights[name])
    return start


def _homes(epidemic: Epidemic, totals: list[dict[str, float]]) -> dict[str, tuple[str, float]]:
    """Find the state that each infected one returns to, and how many of its units one member is worth."""
    belongs = {name: k for k, weights in enumerate(totals) for name in weights}
    homes = {}
    for name in epidemic.infected:
        home = epidemic.susceptible.get(name)
        if name not in belongs:
            if home is not None and home not in belongs:
                homes[name] = home, 1.0
            continue
        weights = totals[belongs[name]]
        if home not in weights:
            others = [*(epidemic.susceptible.get(member) for member in weights), *weights]
            home = next(
                (x for x in others if x in weights and x in epidemic.start and x not in epidemic.counters),
                None,
            )
        if home is not None:
            homes[name] = home, weights[name] / weights[home]
    return homes
