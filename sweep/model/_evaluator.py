"""Computes a set of outputs for batches of runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.evaluate import evaluate
from kernels.kernel import CELLS, Values
from kernels.status import Status
from sweep._errors import Place
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._elasticity import with_scales_of
from sweep.model._outputs import Output, Term
from sweep.model._solver import METHOD_NAMES, Solver
from sweep.model._terms import STEADY_TERMS, TRAJECTORY_TERMS
from sweep.model._trajectory import trajectory_terms

__all__ = ["METHOD_NAMES", "Batch", "Evaluator"]


class Evaluator:
    """Checks what it can when it is made, and compiles on first use. Calls are thread-safe."""

    def __init__(
        self, system: System, outputs: Mapping[str, Output], solver: Solver | None, file: str
    ) -> None:
        self.system, self.outputs = system, outputs
        terms = list(dict.fromkeys(term for output in outputs.values() for term in output.terms.values()))
        self._parts: list[Any] = []
        if along := [term for term in terms if term.kind in TRAJECTORY_TERMS]:
            self._parts.append(trajectory_terms(system.running, along, solver, Place(file, "solver")))
        slopes = [term for term in terms if term.of]
        self._scaled = scaled = with_scales_of(system, [term.subject for term in slopes])
        if along := [term for term in slopes if term.of and term.of.kind in TRAJECTORY_TERMS]:
            from sweep.model._derivatives import TrajectorySlopes

            self._parts.append(TrajectorySlopes(scaled, along, solver, Place(file, "solver")))
        steady = [term for term in terms if (term.of or term).kind in STEADY_TERMS]
        if steady or system.starts or system.targets:
            system.check_dated(key for name in system.states for key in (name, f"{name}(0)"))
        if steady:
            from sweep.model._steady.terms import SteadyTerms

            self._parts.append(SteadyTerms(scaled, steady))
        self._prelude = None
        if system.starts or system.targets:
            from sweep.model._prelude import Prelude

            self._prelude = Prelude(system)
        self.takes_cells = not self._prelude and all(
            getattr(each, "takes_cells", False) for each in self._parts
        )
        """Whether values may be given as `kernels.kernel.CELLS` describes."""

    def compile(self) -> None:
        for part in filter(None, (self._prelude, *self._parts)):
            part.compile()

    def inputs(self, values: Values, count: int) -> tuple[Values, NDArray[np.int8]]:
        """Complete the inputs with defaults, targets and equilibria, and give each run's status so far."""
        values = {**self._scaled.parameters, **values}
        if self._prelude is None:
            return values, np.zeros(count, np.int8)
        batch = self._prelude(values, count)
        return {**values, **batch.values}, batch.status

    def __call__(self, values: Values, count: int) -> Batch[str]:
        """Each value is one number or `count` of them. Every output of a failed run is NaN."""
        values, status = self.inputs(values, count)
        batches = [part(values, count) for part in self._parts]
        terms = {term: array for batch in batches for term, array in batch.values.items()}
        has_failures = bool(self._prelude and np.count_nonzero(status))
        for batch in batches:
            status = np.where(status, status, batch.status) if has_failures else batch.status
            has_failures = has_failures or bool(np.count_nonzero(status))
        results = {name: _combine(output, terms, values, count) for name, output in self.outputs.items()}
        for name, array in results.items():
            valid = ~np.isnan(array) if self.outputs[name].may_be_infinite else np.isfinite(array)
            if np.count_nonzero(valid) < valid.size:
                status[(status == Status.OK) & ~valid.reshape(count, -1).all(axis=1)] = Status.NOT_FINITE
                has_failures = True
        if has_failures:
            for array in results.values():
                array[status != Status.OK] = np.nan
        return Batch(results, status, batches[0].method if batches else None)


def _combine(
    output: Output, terms: Mapping[Term, NDArray[np.float64]], values: Values, count: int
) -> NDArray[np.float64]:
    own = {key: terms[term] for key, term in output.terms.items()}
    if output.expr.op == "symbol" and own:
        return own[output.expr.value]
    if CELLS in values:
        result = np.empty(count).reshape(values[CELLS], -1)  # type: ignore[call-overload]
        by_cell = {key: array.reshape(result.shape) for key, array in own.items()}
        result[...] = evaluate(output.expr, {**values, **by_cell})
        return result.ravel()
    # Runs go last, so that numbers broadcast against a series.
    known = {name: np.asarray(own[name].T if name in own else values[name]) for name in output.expr.symbols}
    shape = max([(count,), *(array.shape for array in own.values())], key=len)
    result = np.empty(shape)
    result.T[...] = evaluate(output.expr, known)
    return result
