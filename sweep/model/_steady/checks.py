"""Refusals that can be made before any run. What depends on the run becomes its status instead."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from kernels.calculus import derivative
from kernels.evaluate import evaluate_all
from kernels.expr import FALSE, Expr, symbol, symbols_of
from kernels.kernel import MapKernel
from kernels.steady.conditions import Condition, Fault
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.rounding import is_nonzero
from kernels.writer import Writer
from sweep._errors import InputError
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._steady.probes import COUNT, Probes

_BREAKS = "breaks a condition of the next-generation method"
_NO_IMPORTS = "Remove imported cases, or add the state that they come from to `infected`."
_MESSAGES = {
    Fault.NOT_AN_EQUILIBRIUM: (
        "is not an equilibrium: without infection, d{state}/dt is not 0 there. "
        "Correct it, or leave it out to have it found."
    ),
    Fault.REPELS: (
        f"{_BREAKS}: the disease-free state must be stable without infection, but {{state}} moves away "
        "from this one. Give the stable state, or leave it out to have it found."
    ),
    Fault.NEW_WITHOUT_INFECTION: (
        f"{_BREAKS}: there must be no new infections while every infected state is 0. {_NO_IMPORTS}"
    ),
    Fault.IMPORTED: f"{_BREAKS}: once all infected states are 0 they must stay at 0. {_NO_IMPORTS}",
    Fault.NEGATIVE_NEW: (
        f"{_BREAKS}: new infections must not be negative (F >= 0), but these fall as {{other}} rises. "
        "List only the inflow of the newly infected."
    ),
    Fault.NEGATIVE_TRANSFER: (
        f"{_BREAKS}: V must have no positive entry off its diagonal, but apart from new infections "
        "{other} drains {state}. Make [new_infections] a part of the equation, with the same factors."
    ),
    Fault.NO_EXIT: (
        f"{_BREAKS}: without new infections the infected must die out (V must be a nonsingular M-matrix), "
        "but {state} does not. List all of its new infections, and give it a way out."
    ),
}


def check_marked(system: System, source: Mention) -> None:
    if not system.infected:
        raise source.error('needs to know the infected states. Add infected = ["I", ...] to the model file.')
    if not system.new_infections:
        raise source.error(
            "needs to know which flows are new infections. Add [new_infections] to the model file."
        )


def check_constant(system: System, exprs: Iterable[Expr], source: Mention) -> None:
    if "t" in symbols_of(exprs):
        names = [name for name in system.specification.parameters if "t" in system.meanings[name].symbols]
        raise source.error(
            f"needs constant rates, but {names[0] if names else 'the model'} depends on time. "
            "Use R0_periodic(period) for seasonal rates, or a trajectory term such as peak or integral, "
            "or give the rate a constant value."
        )


def check_conditions(system: System, conditions: Iterable[Condition], probes: Probes) -> None:
    """Refuse a condition that is broken at every probe. Rows of probes are times, of which any counts."""
    conditions = [condition for condition in conditions if condition.broken is not FALSE]
    for condition, broken in zip(
        conditions, evaluate_all([c.broken for c in conditions], probes), strict=True
    ):
        if always(broken):
            raise _refusal(system, condition)


def always(broken: ArrayLike) -> bool:
    return bool(np.atleast_2d(broken).any(axis=0).all())


def _refusal(system: System, condition: Condition) -> InputError:
    spec, name = system.specification, condition.state
    formula = spec.disease_free.get(name) or spec.new_infections.get(name)
    if formula is None or condition.fault is Fault.IMPORTED:
        formula = spec.states[name].equation
    return formula.source.error(_MESSAGES[condition.fault].format(state=name, other=condition.other))


def check_given_state_moves(
    system: System, subsystem: Subsystem, name: str, label: str, probes: Probes
) -> None:
    """An elasticity needs the given state to stay an equilibrium as the parameter changes."""
    for state, rate in subsystem.residuals().items():
        if rate.symbols.isdisjoint(subsystem.rhs):
            [drifts] = evaluate_all([is_nonzero(symbol(name) * derivative(rate, name))], probes)
            if np.all(drifts):
                raise system.specification.disease_free[state].source.error(
                    f"stops being an equilibrium when {label} changes, so that elasticity is undefined. "
                    "Write it in terms of the parameters, or leave it out to have it found."
                )


def with_found_states(subsystem: Subsystem, probes: Probes, source: Mention) -> Probes:
    """The probes at which the search succeeds, with its results. Only this check compiles anything."""
    if not subsystem.rhs:
        return probes

    def body(writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        state = DiseaseFree(writer, subsystem, inputs)
        return [state.settles, *state.found.values()]

    kernel = MapKernel(symbols_of(subsystem.exprs) - subsystem.rhs.keys(), body, optimise=False)
    settles, *states = kernel(probes, COUNT)
    if not settles.any():
        raise source.error(
            f"needs a disease-free state, but without infection {', '.join(subsystem.rhs)} "
            "reach no stable, isolated equilibrium. Give the state in [disease_free], or change the model."
        )
    return {
        name: values[settles > 0]
        for name, values in (probes | dict(zip(subsystem.rhs, states, strict=True))).items()
    }
