"""The terms that need no trajectory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kernels.kernel import Values
from sweep.language._resolve import resolve
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_marked, check_not_in_events
from sweep.model._steady.constant import ConstantTerms
from sweep.model._steady.critical import CriticalTerm
from sweep.model._steady.endemic import EndemicTerms
from sweep.model._steady.periodic import PeriodicTerm

_ALONE: dict[str, type[CriticalTerm | PeriodicTerm]] = {"critical": CriticalTerm, "R0_periodic": PeriodicTerm}
_AT_ENDEMIC_STATES = ("endemic", "endemic_count")


class SteadyTerms:
    """Computes the terms in as few kernels as it can. A slope is computed beside the term that it is of."""

    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        system = _from_guesses(system) if system.starts else system
        check_marked(system, terms[0].source)
        groups: dict[str | Term, list[Term]] = {}
        for term in terms:
            plain = term.of or term
            key = (
                plain
                if plain.kind in _ALONE
                else "endemic"
                if plain.kind in _AT_ENDEMIC_STATES
                else "constant"
            )
            groups.setdefault(key, []).append(term)
        self._parts: list[ConstantTerms | EndemicTerms | CriticalTerm | PeriodicTerm] = []
        for key, members in sorted(groups.items(), key=lambda group: group[0] != "constant"):
            slopes = [term for term in members if term.of]
            if isinstance(key, Term):
                self._parts.append(_ALONE[key.kind](system, key, slopes))
            else:
                self._parts.append((EndemicTerms if key == "endemic" else ConstantTerms)(system, members))
            for term in slopes:
                if term.subject not in self._parts[-1].inputs:
                    check_not_in_events(system, term.subject, term.source)

    @property
    def takes_cells(self) -> bool:
        """Whether the values go to a `MapKernel` and nowhere else, so that they may vary by cell."""
        return all(isinstance(part, ConstantTerms) for part in self._parts)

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
