"""Which states need care near zero."""

from collections import ChainMap, defaultdict
from collections.abc import Callable

import numpy as np

from kernels.evaluate import evaluate
from kernels.expr import ZERO, substitute
from sweep.language._system import System

_PROBES = 512


def vanishing_states(system: System) -> frozenset[str]:
    """Return the largest set of states that stay at zero once all of them are there.

    Such states grow by multiplication, so the depth of a trough decides when they return.
    """
    zeros = dict.fromkeys(system.states, ZERO)

    def leaving(names: list[str]) -> list[str]:
        rates = substitute([system.rhs[name] for name in names], zeros)
        left = [name for name, rate in zip(names, rates, strict=True) if rate is not ZERO]
        for name in left:
            del zeros[name]
        return left

    return _remaining(system, leaving)


def _remaining(system: System, leaving: Callable[[list[str]], list[str]]) -> frozenset[str]:
    """Return the states that never leave. One is asked about again only when a state in its rate has left."""
    readers, members, asked = _readers(system), set(system.states), list(system.states)
    while left := leaving(asked):
        members.difference_update(left)
        asked = sorted(members.intersection(reader for name in left for reader in readers[name]))
    return frozenset(members)


def _readers(system: System) -> dict[str, list[str]]:
    readers: dict[str, list[str]] = defaultdict(list)
    for name, rate in system.rhs.items():
        for used in rate.symbols:
            readers[used].append(name)
    return readers


def nonnegative_states(system: System) -> frozenset[str]:
    if system.specification.nonnegative is not None:
        return frozenset(system.specification.nonnegative)
    return _reached_by_infection(system) if system.infected else _never_drained(system)


def _reached_by_infection(system: System) -> frozenset[str]:
    """Return the compartments, as opposed to forcing such as a temperature."""
    readers, members, fresh = _readers(system), set(system.infected), set(system.infected)
    while fresh := {reader for name in fresh for reader in readers[name]} - members:
        members |= fresh
    return frozenset(members)


def _never_drained(system: System) -> frozenset[str]:
    """Return the states whose rate at zero was never negative in probes with inputs of either sign."""
    generator = np.random.default_rng(0)
    names = (*system.states, *system.parameters, "t", *system.variables)
    sizes = {name: 10 ** generator.uniform(-4, 4, _PROBES) for name in names}
    probe = {name: size * generator.choice([-1, 1], _PROBES) for name, size in sizes.items()}
    for name in system.parameters:
        probe[name] = probe[name].clip(*system.limits(name))
    now = probe | {name: sizes[name] for name in (*system.states, "t")}

    def leaving(asked: list[str]) -> list[str]:
        left = [name for name in asked if np.any(evaluate(system.rhs[name], ChainMap({name: 0.0}, now)) < 0)]
        now.update({name: probe[name] for name in left})
        return left

    return _remaining(system, leaving)
