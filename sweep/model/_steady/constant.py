"""The terms that share one disease-free state, as one kernel."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from kernels.expr import ONE, Expr, symbols_of
from kernels.kernel import MapKernel, Values
from kernels.steady.conditions import Outcome, first_failure
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.epidemic import Epidemic
from kernels.steady.reproduction import NextGeneration, Reproduction
from kernels.writer import Writer
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import (
    check_conditions,
    check_constant,
    check_given_state_moves,
    check_not_in_events,
    with_found_states,
)
from sweep.model._steady.epidemic import epidemic_of, scale_of, with_scales
from sweep.model._steady.probes import input_probes


class ConstantTerms:
    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        self._terms, source = terms, terms[0].source
        subjects = [term.subject for term in terms if term.kind == "elasticity"]
        derived = [name for name in dict.fromkeys(subjects) if name not in system.parameters]
        self._scales = {name: scale_of(name) for name in derived}
        scaled = with_scales(system, derived)
        epidemic = epidemic_of(scaled)
        for term in terms:
            _check_arguments(system, epidemic, term)

        wanted = [arg for term in terms for arg in term.args]
        exprs = list(wanted)
        self._generation = None
        if all(term.kind == "disease_free" for term in terms):
            self._subsystem = Subsystem(epidemic, wanted)
            conditions, exprs = self._subsystem.conditions, exprs + self._subsystem.exprs
        else:
            self._generation = NextGeneration(epidemic, wanted)
            self._subsystem = self._generation.subsystem
            conditions = [*self._subsystem.conditions, *self._generation.conditions]
            exprs += self._generation.exprs

        check_constant(system, exprs, source)
        probes = with_found_states(self._subsystem, input_probes(scaled), source)
        check_conditions(scaled, conditions, probes)
        for name in subjects:
            check_given_state_moves(scaled, self._subsystem, self._scales.get(name, name), name, probes)
        for term in (term for term in terms if term.kind == "elasticity"):
            if self._scales.get(term.subject, term.subject) not in symbols_of(exprs):
                check_not_in_events(system, term.subject, term.source)
        self._inputs = (symbols_of(exprs) | set(subjects)) & system.parameters.keys()

    def compile(self) -> None:
        self._kernel.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        *rows, status = self._kernel(values, count)
        return Batch(dict(zip(self._terms, rows, strict=True)), status.astype(np.int8))

    @cached_property
    def _kernel(self) -> MapKernel:
        return MapKernel(self._inputs, self._body)

    def _body(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        inputs = {**inputs, **dict.fromkeys(self._scales.values(), ONE)}
        state = DiseaseFree(writer, self._subsystem, inputs)
        if self._generation is None:
            return [*state.bind(term.args[0] for term in self._terms), state.status]
        reproduction = Reproduction(self._generation, state)
        outcomes = [self._outcome(term, reproduction) for term in self._terms]
        status = first_failure(reproduction.status, *(outcome.status for outcome in outcomes))
        return [*(outcome.value for outcome in outcomes), status]

    def _outcome(self, term: Term, reproduction: Reproduction) -> Outcome:
        match term.kind:
            case "R0":
                return Outcome(reproduction.r0)
            case "growth_rate":
                return Outcome(reproduction.growth_rate())
            case "R_type":
                return Outcome(reproduction.type_number(term.subject))
            case "elasticity":
                return reproduction.elasticity(self._scales.get(term.subject, term.subject))
        return Outcome(*reproduction.state.bind(term.args))


def _check_arguments(system: System, epidemic: Epidemic, term: Term) -> None:
    if term.kind == "R_type" and not epidemic.entries_leading_to(term.subject):
        raise term.source.error(
            f'no new infection leads to "{term.subject}". Name a state in [new_infections].'
        )
    if term.kind == "elasticity" and not system.is_constant(system.meanings[term.subject]):
        check_constant(system, [system.meanings[term.subject]], term.source)
        raise term.source.error(f'"{term.subject}" depends on the states. Choose a constant parameter.')
