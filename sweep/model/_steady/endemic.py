"""The terms endemic(e) and endemic_count."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from kernels.equilibria.endemic import Endemic, endemic_exprs, moving_states
from kernels.expr import Expr, symbol, symbols_of
from kernels.kernel import MapKernel, Values
from kernels.steady.conditions import first_failure
from kernels.steady.disease_free import DiseaseFree
from kernels.steady.epidemic import Epidemic
from kernels.steady.reproduction import NextGeneration, Reproduction
from kernels.writer import Writer
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_conditions, check_constant, with_found_states
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import input_probes
from sweep.model._steady.start import populations


class EndemicTerms:
    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        self._terms, source, epidemic = terms, terms[0].source, epidemic_of(system)
        for term in terms:
            _check_counters(epidemic, term)
        wanted = [arg for term in terms for arg in term.args]
        generation = self._generation = NextGeneration(
            epidemic, [*wanted, *map(symbol, moving_states(epidemic))]
        )
        exprs = [*wanted, *endemic_exprs(epidemic), *generation.exprs]
        check_constant(system, exprs, source)
        probes = with_found_states(generation.subsystem, input_probes(system), source)
        check_conditions(system, [*generation.subsystem.conditions, *generation.conditions], probes)
        self._inputs = symbols_of(exprs) & system.parameters.keys()

    def compile(self) -> None:
        self._kernel.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        *rows, status = self._kernel(values, count)
        return Batch(dict(zip(self._terms, rows, strict=True)), status.astype(np.int8))

    @cached_property
    def _kernel(self) -> MapKernel:
        return MapKernel(self._inputs, self._body)

    def _body(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        reproduction = Reproduction(self._generation, DiseaseFree(writer, self._generation.subsystem, inputs))
        endemic = Endemic(writer, reproduction)
        outcomes = [endemic.value_of(term.args[0]) if term.args else endemic.count for term in self._terms]
        status = first_failure(reproduction.status, *(outcome.status for outcome in outcomes))
        return [*(outcome.value for outcome in outcomes), status]


def _check_counters(epidemic: Epidemic, term: Term) -> None:
    if counters := [name for name in epidemic.counters if name in symbols_of(term.args)]:
        members = {name for group in populations(epidemic) for name in group}
        if outside := [name for name in counters if name not in members]:
            raise term.source.error(
                f'"{outside[0]}" only accumulates, so it has no endemic value. Ask for its rate instead.'
            )
