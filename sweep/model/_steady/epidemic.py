"""A system as the kernels for reproduction numbers and equilibria take it."""

import weakref

from kernels.steady.epidemic import Epidemic
from sweep.language._system import System
from sweep.model._steady.probes import generic_probes
from sweep.model._steady.start import starting_state, susceptible_states

_made: "weakref.WeakKeyDictionary[System, Epidemic]" = weakref.WeakKeyDictionary()


def epidemic_of(system: System) -> Epidemic:
    if system not in _made:
        _made[system] = _epidemic(system)
    return _made[system]


def _epidemic(system: System) -> Epidemic:
    start = {name: value for name, value in system.initial.items() if name not in system.infected}
    susceptible: dict[str, str] = {}
    epidemic = Epidemic(
        rhs=system.rhs,
        initial=system.initial,
        infected=system.infected,
        new_infections=system.new_infections,
        given=system.disease_free,
        start=start,
        susceptible=susceptible,
    )
    # These follow from the rest, whose derivatives are worth keeping.
    susceptible |= susceptible_states(epidemic, generic_probes(system))
    start |= starting_state(epidemic)
    return epidemic
