"""Every equilibrium of one parameter set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kernels.equilibria.endemic import Endemic, endemic_exprs, moving_states
from kernels.evaluate import evaluate
from kernels.expr import Expr, symbol, symbols_of
from kernels.kernel import MapKernel
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.epidemic import Epidemic
from kernels.steady.reproduction import NextGeneration, Reproduction
from kernels.writer import Writer
from sweep._errors import Place
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._steady.checks import check_conditions, check_constant, check_marked, with_found_states
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import COUNT


@dataclass(frozen=True)
class Equilibrium:
    state: dict[str, float]  # without the counters
    stable: bool


@dataclass(frozen=True)
class Equilibria:
    disease_free: dict[str, float]  # NaN for a counter that keeps growing
    endemic: list[Equilibrium]  # least infection first
    complete: bool  # false if a branch could not be followed


def find_equilibria(system: System, values: Mapping[str, float] | None = None) -> Equilibria:
    source = Mention(Place(system.specification.file), "", (0, 0))
    check_marked(system, source)
    epidemic, inputs = epidemic_of(system), {**system.parameters, **(values or {})}
    names = moving_states(epidemic)
    generation = NextGeneration(epidemic, map(symbol, names))
    exprs = [*generation.exprs, *endemic_exprs(epidemic)]
    check_constant(system, exprs, source)
    probes = with_found_states(
        generation.subsystem, {k: np.full(COUNT, v) for k, v in inputs.items()}, source
    )
    check_conditions(system, [*generation.subsystem.conditions, *generation.conditions], probes)

    def body(writer: Writer, bound: Mapping[str, Expr]) -> list[Expr]:
        endemic = Endemic(writer, Reproduction(generation, DiseaseFree(writer, generation.subsystem, bound)))
        return [endemic.count.value, endemic.count.status, *endemic.table()]

    kernel = MapKernel(symbols_of(exprs) & system.parameters.keys(), body, optimise=False)
    count, status, *table = kernel(inputs, 1)[:, 0]
    rows = np.reshape(table, (-1, len(names) + 1))[: int(count) + 1].tolist()
    states = [{name: row[names.index(name)] for name in system.states if name in names} for row in rows]
    endemic = [Equilibrium(state, row[-1] > 0) for state, row in zip(states[1:], rows[1:], strict=True)]
    endemic.sort(key=lambda found: sum(found.state[name] for name in system.infected))
    return Equilibria(_with_counters(epidemic, states[0], inputs), endemic, not status)


def _with_counters(
    epidemic: Epidemic, state: Mapping[str, float], inputs: Mapping[str, float]
) -> dict[str, float]:
    known = Subsystem(epidemic, ()).known
    return {
        name: state[name]
        if name in state
        else float(evaluate(known[name], inputs))
        if name in known
        else math.nan
        for name in epidemic.rhs
    }
