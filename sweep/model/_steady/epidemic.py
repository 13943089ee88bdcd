"""A system as the kernels for reproduction numbers and equilibria take it."""

import weakref
from collections.abc import Iterable
from dataclasses import replace

from kernels.expr import ONE, symbol
from kernels.steady.epidemic import Epidemic
from sweep.language._grammar import Formula
from sweep.language._resolve import resolve
from sweep.language._specification import Parameter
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


def scale_of(name: str) -> str:
    return f"scale of {name}"


def with_scales(system: System, names: Iterable[str]) -> System:
    """Each of these derived parameters times a new input of 1, by which it can be differentiated."""
    spec = system.specification
    changes = {}
    for name in names:
        parameter, formula = spec.parameters[name], spec.parameters[name].formula
        changes[name] = replace(
            parameter, formula=replace(formula, expr=formula.expr * symbol(scale_of(name)))
        )
        changes[scale_of(name)] = Parameter(Formula(ONE, formula.source))
    if not changes:
        return system
    return resolve(replace(spec, parameters={**spec.parameters, **changes}), system.varied)
