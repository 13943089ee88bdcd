"""The terms endemic(e) and endemic_count."""

import warnings
from collections.abc import Sequence

import numpy as np

from kernels.equilibria.endemic import Equilibria
from kernels.evaluate import evaluate_all
from kernels.expr import symbols_of
from kernels.kernel import Values
from kernels.status import Status
from kernels.steady.epidemic import Epidemic
from sweep._errors import SweepWarning
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_constant
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.equilibria import NOT_EXHAUSTIVE, endemic_search, is_exhaustive
from sweep.model._steady.probes import input_probes
from sweep.model._steady.start import populations


class EndemicTerms:
    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        self._terms, source, epidemic = terms, terms[0].source, epidemic_of(system)
        for term in terms:
            _check_counters(epidemic, term)
        self._exprs = [arg for term in terms for arg in term.args]
        self._counts = any(not term.args for term in terms)
        check_constant(system, self._exprs, source)
        used = symbols_of(self._exprs)
        self._counters = [name for name in epidemic.counters if name in used]
        self._search = endemic_search(system, epidemic, source, input_probes(system), self._counters)
        self._inputs = {*self._search.inputs, *(used & system.parameters.keys())}
        if not is_exhaustive(system):
            warnings.warn(NOT_EXHAUSTIVE, SweepWarning, stacklevel=2)

    def compile(self) -> None:
        self._search.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        rows, status, first = np.empty((len(self._terms), count)), np.empty(count, np.int8), 0
        for found in self._search({name: values[name] for name in self._inputs}, count, self._counts):
            part = slice(first, first := first + len(found.status))
            results = iter(evaluate_all(self._exprs, {**found.values, **self._best_state(found)}))
            for row, term in zip(rows, self._terms, strict=True):
                row[part] = next(results) if term.args else found.count
            status[part] = self._status(found)
        return Batch(dict(zip(self._terms, rows, strict=True)), status)

    def _best_state(self, found: Equilibria) -> dict[str, np.ndarray]:
        state = np.take_along_axis(found.found.states, found.best[None, None], axis=0)[0]
        counters = np.where(found.best > 0, np.nan, found.counters)
        return dict(zip([*self._search.equations.names, *self._counters], [*state, *counters], strict=True))

    def _status(self, found: Equilibria) -> np.ndarray:
        causes = [
            found.status > 0,
            found.lost | (found.uncounted & self._counts),
            found.unsettled & bool(self._exprs),
        ]
        return np.select(causes, [found.status, Status.SEARCH_FAILED, Status.NO_STABLE_EQUILIBRIUM])


def _check_counters(epidemic: Epidemic, term: Term) -> None:
    used = symbols_of(term.args)
    if counters := [name for name in epidemic.counters if name in used]:
        members = {name for group in populations(epidemic) for name in group}
        if outside := [name for name in counters if name not in members]:
            raise term.source.error(
                f'"{outside[0]}" only accumulates, so it has no endemic value. Ask for its rate instead.'
            )
