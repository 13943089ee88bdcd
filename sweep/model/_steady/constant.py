"""The terms that share one disease-free state, as one kernel."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from kernels.expr import Expr, symbols_of
from kernels.kernel import MapKernel, Values
from kernels.steady.conditions import ValueAndStatus, first_failure
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.generation.reproduction import NextGeneration, ReproductionNumbers
from kernels.writer import Writer
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_given_state_moves, checked_probes
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import Probes


class ConstantTerms:
    """Computes R0, growth_rate, R_type and disease_free, and their slopes."""

    def __init__(
        self, system: System, terms: Sequence[Term], probes: Probes | None = None, optimise: bool = True
    ) -> None:
        """The `probes` are values that the inputs will take, if more is known of them than their limits."""
        self.terms, self._optimise, epidemic = terms, optimise, epidemic_of(system)
        plain = [term.of or term for term in terms]
        for term in plain:
            if term.kind == "R_type" and not epidemic.entries_leading_to(term.subject):
                raise term.source.error(
                    f'no new infection leads to "{term.subject}". Name a state in [new_infections].'
                )
        wanted = [arg for term in plain for arg in term.args]
        only_states = all(term.kind == "disease_free" for term in plain)
        self._generation = None if only_states else NextGeneration(epidemic, wanted)
        self._subsystem = self._generation.subsystem if self._generation else Subsystem(epidemic, wanted)
        needs = self._generation or self._subsystem
        probes = checked_probes(system, needs, terms[0].source, wanted, probes)
        for name in dict.fromkeys(term.subject for term in terms if term.of):
            check_given_state_moves(system, self._subsystem, name, probes)
        self.inputs = symbols_of([*wanted, *needs.exprs]) & system.parameters.keys()

    def compile(self) -> None:
        self._kernel.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        *rows, status = self._kernel(values, count)
        return Batch(dict(zip(self.terms, rows, strict=True)), status.astype(np.int8))

    def write(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        """Write the terms into a kernel that has the `inputs`. Return their values, and then the status."""
        state = DiseaseFree(writer, self._subsystem, inputs)
        numbers = ReproductionNumbers(self._generation, state) if self._generation else None
        slopes = list(dict.fromkeys(term.of for term in self.terms if term.of))
        first_orders = {term: _first_order(term, numbers) for term in slopes}
        results = [
            state.slope(first_orders[term.of], term.subject)
            if term.of
            else ValueAndStatus(_value(term, state, numbers))
            for term in self.terms
        ]
        status = first_failure((numbers or state).status, *(result.status for result in results))
        return [*(result.value for result in results), status]

    @cached_property
    def _kernel(self) -> MapKernel:
        return MapKernel(self.inputs, self.write, self._optimise)


def _value(term: Term, state: DiseaseFree, numbers: ReproductionNumbers | None) -> Expr:
    if numbers is None or term.kind == "disease_free":
        return state.bind(term.args)[0]
    if term.kind == "R_type":
        return numbers.type_number(term.subject)
    return numbers.r0.value if term.kind == "R0" else numbers.growth_rate()


def _first_order(term: Term, numbers: ReproductionNumbers | None) -> Expr:
    if numbers is None or term.kind == "disease_free":
        return term.args[0]
    if term.kind == "R_type":
        return numbers.first_order_of_type(term.subject)
    return numbers.first_order_of_r0() if term.kind == "R0" else numbers.first_order_of_growth()
