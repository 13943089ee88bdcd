"""The terms that need no trajectory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kernels.kernel import Values
from sweep.language._resolve import resolve
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_marked
from sweep.model._steady.constant import ConstantTerms
from sweep.model._steady.critical import CriticalTerm
from sweep.model._steady.endemic import EndemicTerms
from sweep.model._steady.periodic import PeriodicTerm

_ALONE: dict[str, type[CriticalTerm | PeriodicTerm]] = {"critical": CriticalTerm, "R0_periodic": PeriodicTerm}


class SteadyTerms:
    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        system = _from_guesses(system) if system.starts else system
        check_marked(system, terms[0].source)
        endemic = [term for term in terms if term.kind.startswith("endemic")]
        shared = [term for term in terms if term.kind not in _ALONE and not term.kind.startswith("endemic")]
        self._parts: list[ConstantTerms | EndemicTerms | CriticalTerm | PeriodicTerm] = []
        if shared:
            self._parts.append(ConstantTerms(system, shared))
        if endemic:
            self._parts.append(EndemicTerms(system, endemic))
        self._parts += [_ALONE[term.kind](system, term) for term in terms if term.kind in _ALONE]

    def compile(self) -> None:
        for part in self._parts:
            part.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        batches = [part(values, count) for part in self._parts]
        status = batches[0].status
        for batch in batches[1:]:
            status = np.where(status, status, batch.status)
        return Batch({term: array for batch in batches for term, array in batch.values.items()}, status)


def _from_guesses(system: System) -> System:
    """A start at equilibrium follows from these terms, so they keep the states that it was found from."""
    spec = system.specification
    return resolve(replace(spec, states=spec.at_rest().states), system.varied.difference(system.starts))
