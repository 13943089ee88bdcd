"""Refusals that can be made before any run. What depends on the run becomes its status instead."""

from collections.abc import Iterable, Mapping

import numpy as np

from kernels.calculus import derivative
from kernels.evaluate import evaluate_all
from kernels.expr import FALSE, TIME, Expr, symbol, symbols_of, walk
from kernels.kernel import MapKernel
from kernels.steady.conditions import Condition, Fault
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.generation.reproduction import NextGeneration
from kernels.steady.rounding import is_nonzero
from kernels.steady.size import is_sought_densely
from kernels.writer import Writer
from sweep._element import array_of
from sweep._errors import InputError
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._elasticity import parameter_of
from sweep.model._steady.carriers import unlisted_states
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import COUNT, Probes, input_probes, running_probes

_BREAKS = "breaks a condition of the next-generation method"
_OVER_TIME = "Use R0_periodic(period) for seasonal rates, or Rt in a trajectory term such as series(Rt)"
_FOR_EQUATIONS = f"{_OVER_TIME}, or move the part with t to [parameters] and give it a constant value."
FOR_SEASONS = f"{_OVER_TIME}, or give {{name}} a constant value."
_NO_IMPORTS = "Set imported cases to 0, or use Rt in a trajectory term, which leaves them out."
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
    Fault.UNLISTED: (
        f"{_BREAKS}: {{state}} gains cases from a state that infection fills but that is not in `infected`. "
        "Add every state that infection passes through to `infected`."
    ),
    Fault.NO_DERIVATIVE: (
        f"{_BREAKS}: near no infection the rates must be linear in the infected states, but they switch on "
        "whether {state} or {other} is the larger. Use their sum, or a level above 0."
    ),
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
    if missing := unlisted_states(epidemic_of(system), running_probes(system)):
        names, several = ", ".join(missing[:8]) + ", ..." * (len(missing) > 8), len(missing) > 1
        raise system.specification.states[missing[0]].equation.source.place.error(
            f"infection passes through {names}, which {'are' if several else 'is'} missing from `infected`. "
            f"Add {'them' if several else 'it'} there."
        )


def check_constant(system: System, exprs: Iterable[Expr], source: Mention, remedy: str = FOR_SEASONS) -> None:
    if timed := [expr for expr in exprs if expr.bits & TIME.bits]:
        names = {system.meanings.get(name): name for name in reversed(list(system.specification.parameters))}
        name = next((names[node] for node in walk(timed) if node.bits & TIME.bits and node in names), None)
        if name is None:
            raise source.error(f"needs constant rates, but the model's equations use t. {_FOR_EQUATIONS}")
        raise source.error(f"needs constant rates, but {name} depends on time. {remedy.format(name=name)}")


def check_not_in_events(system: System, name: str, source: Mention) -> None:
    """Refuse an input that a term does not use but an event does, which would seem to have no effect."""
    name = parameter_of(name)
    meaning = system.meanings[name]
    for label, event in system.specification.events.items():
        if event.table.active and any(
            name in formula.expr.symbols or (meaning.symbols and meaning in walk([system.resolve(formula)]))
            for formula in event.formulas
        ):
            raise source.error(
                f"{name} acts only through [events.{array_of(label)}], but R0 is taken before any event. "
                "Use Rt in a trajectory term, such as at(Rt, time), or make the control a rate."
            )


def check_conditions(system: System, conditions: Iterable[Condition], probes: Probes) -> None:
    """Refuse a condition that is broken at every probe. Rows of probes are times, of which any counts."""
    conditions = [condition for condition in conditions if condition.broken is not FALSE]
    for condition, broken in zip(
        conditions, evaluate_all([c.broken for c in conditions], probes), strict=True
    ):
        if np.atleast_2d(broken).any(axis=0).all():
            raise _refusal(system, condition)


def _refusal(system: System, condition: Condition) -> InputError:
    spec, name = system.specification, condition.state
    formula = spec.disease_free.get(name) or spec.new_infections.get(name)
    if formula is None or condition.fault is Fault.IMPORTED:
        formula = spec.states[name].equation
    return formula.source.error(_MESSAGES[condition.fault].format(state=name, other=condition.other))


def check_given_state_moves(system: System, subsystem: Subsystem, name: str, probes: Probes) -> None:
    """An elasticity needs the given state to stay an equilibrium as the parameter changes."""
    for state, rate in subsystem.residuals().items():
        if rate.symbols.isdisjoint(subsystem.rhs):
            [drifts] = evaluate_all([is_nonzero(symbol(name) * derivative(rate, name))], probes)
            if np.all(drifts):
                raise system.specification.disease_free[state].source.error(
                    f"stops being an equilibrium when {parameter_of(name)} changes, so that elasticity is "
                    "undefined. Write it in terms of the parameters, or leave it out to have it found."
                )


def checked_probes(
    system: System,
    needs: NextGeneration | Subsystem,
    source: Mention,
    wanted: Iterable[Expr] = (),
    probes: Probes | None = None,
    remedy: str = FOR_SEASONS,
) -> Probes:
    """Refuse a model with no disease-free state or no R0 at any probe. Return the probes with that state."""
    check_constant(system, [*wanted, *needs.exprs], source, remedy)
    subsystem = needs if isinstance(needs, Subsystem) else needs.subsystem
    probes = with_found_states(subsystem, probes or input_probes(system), source)
    check_conditions(system, needs.conditions, probes)
    return probes


def with_found_states(subsystem: Subsystem, probes: Probes, source: Mention) -> Probes:
    """Return the probes at which the search succeeds, with its results. Only this check compiles anything."""
    if not subsystem.rhs:
        return probes
    if not is_sought_densely(subsystem.rhs):
        # A second kernel would take seconds, so runs report what depends on the state.
        return probes | {name: np.full(COUNT, np.nan) for name in subsystem.rhs}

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
