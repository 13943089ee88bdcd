"""A system without its counters and conserved totals, which would make its Jacobian singular."""

from dataclasses import dataclass

from kernels.expr import ZERO, Expr, substitute, symbol, total
from kernels.steady.graph import counter_states
from kernels.steady.monomials import conserved_totals
from sweep.language._system import System
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import fixed_inputs


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    rhs: dict[str, Expr]  # of the states that are kept
    full: dict[str, Expr]  # every state but the counters, in those
    counters: list[str]
    totals: list[dict[str, float]]  # the weight of each state

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rhs)


def reduce_system(system: System) -> ReducedSystem:
    """A total is removed if it is conserved whatever the varied inputs are."""
    counters = counter_states(system.rhs, system.infected)
    names = [name for name in system.states if name not in counters]
    totals = conserved_totals(
        {name: system.rhs[name] for name in names}, system.infected, fixed_inputs(system)
    )
    anchor = dict(system.initial)
    if system.infected and system.disease_free:
        anchor = dict.fromkeys(system.infected, ZERO) | {**epidemic_of(system).start, **system.disease_free}
    full = {name: symbol(name) for name in names}
    for last, weights in totals.items():
        level = total(weight * anchor[name] for name, weight in weights.items())
        full[last] = level - total(weight * symbol(name) for name, weight in weights.items() if name != last)
    kept = [name for name in names if name not in totals]
    rhs = dict(zip(kept, substitute([system.rhs[name] for name in kept], full), strict=True))
    return ReducedSystem(rhs, full, counters, list(totals.values()))
