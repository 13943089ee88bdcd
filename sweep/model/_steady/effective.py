"""Rt, as an expression for the trajectory terms."""

import weakref

from kernels.expr import Expr
from kernels.steady.generation.effective import spectral_radius
from kernels.steady.generation.per_capita import per_capita
from kernels.steady.generation.reproduction import conditions_of
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._steady.checks import check_conditions, check_marked
from sweep.model._steady.probes import running_probes

_made: "weakref.WeakKeyDictionary[System, Expr]" = weakref.WeakKeyDictionary()


def effective_number(system: System, source: Mention) -> Expr:
    """Return Rt in the states, inputs, variables and time. All the terms of a system share one node."""
    if system not in _made:
        check_marked(system, source)
        linear = per_capita(system.rhs, system.infected, system.new_infections)
        conditions = [
            c for c in conditions_of(linear) if c.broken.symbols.isdisjoint(["t", *system.variables])
        ]
        check_conditions(system, conditions, running_probes(system))
        _made[system] = spectral_radius(linear)
    return _made[system]
