"""The states that infection passes through although `infected` does not list them."""

from collections.abc import Collection

import numpy as np

from kernels.calculus import derivative, sparse_jacobian
from kernels.expr import ZERO, substitute
from kernels.steady.epidemic import Epidemic
from kernels.steady.graph import reach
from sweep.model._steady.probes import Probes, values_at


def unlisted_states(epidemic: Epidemic, probes: Probes) -> list[str]:
    """Return the states that infection fills, and that lead to cases while all the listed states are 0."""
    causes, transfers = _causes(epidemic, probes)
    uses = {name: epidemic.without_infection[name].symbols for name in epidemic.downstream}
    suspects = reach(uses, causes)
    # Cases also rise with those who catch the infection, from carriers or from imports.
    victims = _victims(epidemic, suspects, causes, probes).union(epidemic.susceptible.values())
    victims |= _exposed(epidemic, suspects, probes) - transfers
    passed = set(reach({name: used for name, used in uses.items() if name not in victims}, causes))
    return [name for name in epidemic.rhs if name in passed]


def _causes(epidemic: Epidemic, probes: Probes) -> tuple[list[str], set[str]]:
    """Return the states with which cases rise, and those of them that act other than by new infections."""
    names, susceptible = epidemic.downstream, set(epidemic.susceptible.values())
    whole = [epidemic.without_infection[name] for name in epidemic.infected]
    new = [epidemic.uninfected[epidemic.outbreak.new.get(i, ZERO)] for i in range(len(whole))]
    rows = sparse_jacobian([*whole, *new], names)
    slopes = iter(values_at([entry for row in rows for entry in row.values()], probes))
    effects = [{names[j]: next(slopes) for j in row} for row in rows]
    causes, transfers = dict[str, None](), set[str]()
    for row, of_new in zip(effects, effects[len(whole) :], strict=False):
        # Imports in proportion to the whole population rise with the susceptible just as much.
        shared = [effect for name, effect in row.items() if name in susceptible]
        for name, effect in row.items():
            if np.mean(effect > 0) > 0.5 and not any(np.allclose(effect, x, 1e-9, 0, True) for x in shared):
                causes[name] = None
                if np.mean(effect * (1 - 1e-9) > of_new.get(name, 0)) > 0.5:
                    transfers.add(name)
    return list(causes), transfers


def _exposed(epidemic: Epidemic, names: list[str], probes: Probes) -> set[str]:
    """Return those of the states with which the listed states cause more new infections."""
    caught = [rate - epidemic.uninfected[rate] for rate in epidemic.outbreak.new.values()] if names else []
    pairs = [pair for row in sparse_jacobian(caught, names) for pair in row.items()]
    slopes = values_at([slope for _, slope in pairs], probes)
    return {names[j] for (j, _), slope in zip(pairs, slopes, strict=True) if np.mean(slope > 1e-14) > 0.5}


def _victims(epidemic: Epidemic, names: list[str], sources: Collection[str], probes: Probes) -> set[str]:
    """Return those of the states whose members leave faster when the other sources are there."""
    slopes = [derivative(epidemic.without_infection[name], name) for name in names]
    spared = [
        substitute([slope], {other: ZERO for other in slope.symbols.intersection(sources) if other != name})[
            0
        ]
        for name, slope in zip(names, slopes, strict=True)
    ]
    pairs = zip(names, values_at(slopes, probes), values_at(spared, probes), strict=True)
    return {name for name, exposed, alone in pairs if np.mean(exposed < alone - 1e-12 * abs(alone)) > 0.25}
