"""What each run works out before its solver starts: parameters set by R0, then a start at equilibrium."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.expr import substitute
from kernels.kernel import Values
from sweep.language._resolve import resolve
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.target import TargetedParameter
from sweep.model._steady.terms import SteadyTerms


class Prelude:
    """Gives the inputs of `system.targets` and `system.starts`, before any schedule or event."""

    def __init__(self, system: System) -> None:
        rest = resolve(system.specification.at_rest(), system.varied.difference(system.starts))
        self._defaults, self._varied = rest.parameters, rest.varied
        self._targets = _in_order([TargetedParameter(rest, *entry) for entry in system.targets.items()])
        rest = self._rest = _at_the_start(rest)
        self._starts = {
            name: Term(call.name, "", (rest.resolve(call.args[0]),), call.source)
            for name, call in system.starts.items()
        }
        terms = list(dict.fromkeys(self._starts.values()))
        self._equilibrium = SteadyTerms(rest, terms) if terms else None

    def compile(self) -> None:
        for part in filter(None, [*self._targets, self._equilibrium]):
            part.compile()

    def __call__(self, values: Values, count: int) -> Batch[str]:
        """The inputs of a failed run are NaN."""
        values = self._at_rest(values)
        found: dict[str, NDArray[np.float64]] = {}
        status = np.zeros(count, np.int8)
        for target in self._targets:
            batch = target(values | found, count)
            found |= batch.values
            status = np.where(status, status, batch.status)
        if self._equilibrium:
            state = self._equilibrium(values | found, count)
            found |= {name: state.values[term] for name, term in self._starts.items()}
            status = np.where(status, status, state.status)
        return Batch({name: np.where(status, np.nan, array) for name, array in found.items()}, status)

    def start_slopes(self, names: Sequence[str]) -> Callable[[Values, int], dict[str, NDArray[np.float64]]]:
        """Return a function that gives p d/dp of each start, by run and then by the inputs p in `names`.

        The values that it gets must hold the parameters with a target, which stay fixed. A failed run is NaN.
        """
        wanted = {
            start: [Term("slope", name, (), term.source, of=term) for name in names]
            for start, term in self._starts.items()
        }
        slopes = SteadyTerms(self._rest, list(dict.fromkeys(chain(*wanted.values()))))

        def compute(values: Values, count: int) -> dict[str, NDArray[np.float64]]:
            batch = slopes(self._at_rest(values), count)
            tables = {
                start: np.stack([batch.values[term] for term in terms], -1) for start, terms in wanted.items()
            }
            return {start: np.where(batch.status[:, None], np.nan, table) for start, table in tables.items()}

        return compute

    def _at_rest(self, values: Values) -> dict[str, ArrayLike]:
        """An input that is not varied has the model's value, which a schedule may have replaced."""
        return {**self._defaults, **{name: values[name] for name in self._varied if name in values}}


def _in_order(targets: list[TargetedParameter]) -> list[TargetedParameter]:
    """Put each after the others that it needs."""
    needs = {each: [other for other in targets if other.name in each.inputs] for each in targets}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        first, second = error.args[1][:2]
        raise second.source.place.error(
            f"needs {first.name}, which is also set by an R0 that needs {second.name}. "
            f"Fix it while this one is found, as in at = {{ {first.name} = 0 }}."
        ) from None


def _at_the_start(system: System) -> System:
    """Hold seasons and series at their values when the run starts."""
    now = {"t": system.specification.clock.start}
    tables = {
        field: dict(zip(table := getattr(system, field), substitute(table.values(), now), strict=True))
        for field in ("meanings", "rhs", "new_infections", "disease_free")
    }
    return replace(system, **tables)  # type: ignore[arg-type]
