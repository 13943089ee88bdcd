"""From a specification to a system: names are checked, ordered and replaced by their meanings."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from kernels.evaluate import evaluate
from kernels.expr import TIME, ZERO, Expr, number, substitute, symbol
from sweep.language._grammar import Formula
from sweep.language._specification import Specification
from sweep.language._system import System


def resolve(spec: Specification, free: Iterable[str] = ()) -> System:
    """Parameters that are plain numbers, and those in `free`, stay as inputs."""
    free = frozenset(free)
    formulas = {name: parameter.formula for name, parameter in spec.parameters.items()} | dict(
        spec.definitions
    )
    leaves = {"pi": number(math.pi), "t": TIME} | {name: symbol(name) for name in spec.states}
    leaves = {name: leaf for name, leaf in leaves.items() if name not in formulas}  # pi may be a parameter
    known = formulas | leaves
    for formula in _all_formulas(spec):
        formula.check_names(known)

    written = {name: formula.expr for name, formula in formulas.items()}
    nominal = in_order(written, formulas, leaves)
    inputs = _inputs(spec, free, nominal)
    meanings = in_order(
        {name: expr for name, expr in written.items() if name not in inputs},
        formulas,
        leaves | {name: symbol(name) for name in inputs},
    )

    def resolved(table: Mapping[str, Formula]) -> dict[str, Expr]:
        return dict(
            zip(table, substitute([formula.expr for formula in table.values()], meanings), strict=True)
        )

    starts = {name: state.initial for name, state in spec.states.items()}
    initial = in_order(resolved(starts), starts, {"t": ZERO})
    uninfected = in_order(resolved(spec.disease_free), spec.disease_free, dict.fromkeys(spec.infected, ZERO))
    system = System(
        specification=spec,
        parameters=inputs,
        varied=free,
        meanings=meanings,
        rhs=resolved({name: state.equation for name, state in spec.states.items()}),
        initial={name: initial[name] for name in spec.states},
        new_infections=resolved(spec.new_infections),
        disease_free={name: uninfected[name] for name in spec.disease_free},
        requirements=tuple(_schedule_order(spec, meanings)),
    )
    _check_values(system, nominal)
    return system


def _all_formulas(spec: Specification) -> Iterable[Formula]:
    yield from (parameter.formula for parameter in spec.parameters.values())
    yield from spec.definitions.values()
    yield from (state.equation for state in spec.states.values())
    yield from (state.initial for state in spec.states.values())
    yield from spec.new_infections.values()
    yield from spec.disease_free.values()


def in_order(
    exprs: Mapping[str, Expr], formulas: Mapping[str, Formula], leaves: Mapping[str, Expr]
) -> dict[str, Expr]:
    """The leaves, and the expressions with their uses of each other and of the leaves replaced."""
    meanings = dict(leaves)
    graph = {name: sorted(expr.symbols & exprs.keys()) for name, expr in exprs.items()}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        formula = formulas[cycle[0]]
        names = [name.removeprefix("=") for name in cycle]  # outputs are marked so, to keep them apart
        raise formula.names.get(names[1], formula.source).error(
            f"depends on itself: {' -> '.join(names)}. Break the cycle, with a new name for the base value."
        ) from None
    for name in order:
        uses = {used: meanings[used] for used in exprs[name].symbols if used in meanings}
        meanings[name] = substitute([exprs[name]], uses)[0]
    return meanings


def _inputs(spec: Specification, free: frozenset[str], nominal: Mapping[str, Expr]) -> dict[str, float]:
    inputs = {}
    for name, parameter in spec.parameters.items():
        if name in free and parameter.step_times:
            raise parameter.formula.source.place.error(
                f'"{name}" is both scheduled and varied. Vary a new name that the schedule uses.'
            )
        is_number = nominal[name].op == "number"
        follows_others = any(
            used in spec.parameters or used in spec.definitions for used in parameter.formula.names
        )
        if name in free or (is_number and not follows_others):
            inputs[name] = nominal[name].value if is_number else math.nan
    return inputs


def _schedule_order(spec: Specification, meanings: Mapping[str, Expr]) -> Iterable[Expr]:
    for parameter in spec.parameters.values():
        times = substitute([time.expr for time in parameter.step_times], meanings)
        for time, formula in zip(times, parameter.step_times, strict=True):
            if not time.symbols.isdisjoint(["t", *spec.states]):
                raise formula.source.error(
                    "a schedule's times may use only parameters that are constant in time."
                )
        yield from (earlier <= later for earlier, later in pairwise(times))


def _check_values(system: System, nominal: Mapping[str, Expr]) -> None:
    """Check what the varied parameters do not change."""
    spec, free = system.specification, system.varied
    for name, parameter in spec.parameters.items():
        if nominal[name].op == "number" and system.meanings[name].symbols.isdisjoint(free):
            value, source = nominal[name].value, parameter.formula.source
            if not math.isfinite(value):
                raise source.error(f"comes to {value}. Correct it or the parameters that it uses.")
            spec.check_range(name, value, value, source.place)
    for name, expr in system.initial.items():
        if expr.symbols.isdisjoint(free) and not math.isfinite(value := evaluate(expr, system.parameters)):
            raise spec.states[name].initial.source.error(f"comes to {value}. Correct it or its parameters.")
    for name, expr in system.disease_free.items():
        if missing := sorted(expr.symbols & spec.states.keys()):
            raise spec.disease_free[name].source.error(
                f'uses "{missing[0]}". Add that state to [disease_free].'
            )
