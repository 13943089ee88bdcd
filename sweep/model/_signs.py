"""Which states need care near zero."""

import numpy as np

from kernels.evaluate import evaluate
from kernels.expr import ZERO, substitute
from sweep.language._system import System

_PROBES = 512


def vanishing_states(system: System) -> frozenset[str]:
    """The largest set of states that stay at zero once all of them are there.

    Such states grow by multiplication, so the depth of a trough decides when they return.
    """
    members = list(system.states)
    while True:
        rates = substitute([system.rhs[name] for name in members], dict.fromkeys(members, 0))
        kept = [name for name, rate in zip(members, rates, strict=True) if rate is ZERO]
        if kept == members:
            return frozenset(members)
        members = kept


def nonnegative_states(system: System) -> frozenset[str]:
    if system.specification.nonnegative is not None:
        return frozenset(system.specification.nonnegative)
    return _reached_by_infection(system) if system.infected else _never_drained(system)


def _reached_by_infection(system: System) -> frozenset[str]:
    """The compartments, as opposed to forcing such as a temperature."""
    members = set(system.infected)
    while more := {name for name, rate in system.rhs.items() if rate.symbols & members} - members:
        members |= more
    return frozenset(members)


def _never_drained(system: System) -> frozenset[str]:
    """States whose rate at zero was not negative in any probe, whatever the signs of the other inputs."""
    generator = np.random.default_rng(0)
    names = (*system.states, *system.parameters, "t", *system.variables)
    sizes = {name: 10 ** generator.uniform(-4, 4, _PROBES) for name in names}
    probe = {name: size * generator.choice([-1, 1], _PROBES) for name, size in sizes.items()}
    for name in system.parameters:
        probe[name] = probe[name].clip(*system.limits(name))
    members = list(system.states)
    while True:
        probe_now = probe | {name: sizes[name] for name in (*members, "t")}
        kept = [
            name for name in members if not np.any(evaluate(system.rhs[name], probe_now | {name: 0.0}) < 0)
        ]
        if kept == members:
            return frozenset(members)
        members = kept
