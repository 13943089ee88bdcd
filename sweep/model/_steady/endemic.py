"""The terms endemic(e) and endemic_count."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from kernels.equilibria.endemic import find_endemic
from kernels.equilibria.motion import EquilibriumMotion, motion_of, slopes_along
from kernels.equilibria.problem import Floats, taken
from kernels.evaluate import evaluate_all
from kernels.expr import symbols_of
from kernels.kernel import Values
from kernels.status import Status
from kernels.steady.epidemic import Epidemic
from kernels.steady.size import is_large
from sweep._errors import SweepWarning
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._steady.checks import check_constant
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.equilibria import NOT_EXHAUSTIVE, SearchSetup, is_exhaustive
from sweep.model._steady.start import populations

_RUNS_AT_ONCE, _LARGE_RUNS_AT_ONCE = 8192, 64


class EndemicTerms:
    def __init__(self, system: System, terms: Sequence[Term]) -> None:
        source, epidemic = terms[0].source, epidemic_of(system)
        self._levels = [term for term in terms if term.kind == "endemic"]
        self._counts = [term for term in terms if term.kind == "endemic_count"]
        self._slopes = [term for term in terms if term.of]
        for term in terms:
            _check_counters(epidemic, term.of or term)
        exprs = [arg for term in terms for arg in (term.of or term).args]
        check_constant(system, exprs, source)
        counters = [name for name in epidemic.counters if name in symbols_of(exprs)]
        subjects = list(dict.fromkeys(term.subject for term in self._slopes))
        setup = self._setup = SearchSetup(system, source, counters, subjects)
        self._motions = {name: EquilibriumMotion(setup.solver.problem, name) for name in subjects}
        self._derivatives = {
            term: slopes_along(term.of.args, setup.states, term.subject) for term in self._slopes if term.of
        }
        self.inputs = setup.inputs | (symbols_of(exprs) & system.parameters.keys())
        if not is_exhaustive(system):
            warnings.warn(NOT_EXHAUSTIVE, SweepWarning, stacklevel=2)

    def compile(self) -> None:
        self._setup.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        arrays = {name: np.asarray(values[name], float).reshape(-1) for name in self.inputs}
        results = {term: np.empty(count) for term in (*self._levels, *self._counts, *self._slopes)}
        step = _LARGE_RUNS_AT_ONCE if is_large(self._setup.solver.problem.names) else _RUNS_AT_ONCE
        status = np.empty(count, np.int8)
        for part in (slice(first, first + step) for first in range(0, count, step)):
            with np.errstate(all="ignore"):
                batch = self._compute(taken(arrays, part), len(status[part]))
            status[part] = batch.status
            for term, array in batch.values.items():
                results[term][part] = array
        return Batch(results, status)

    def _compute(self, values: Mapping[str, Floats], count: int) -> Batch[Term]:
        setup, start = self._setup, self._setup(values, count)
        size, findings = (
            len(start.runs.anchor),
            find_endemic(setup.solver, start.runs, start.r0, bool(self._counts)),
        )
        x, endemic = findings.final_state, np.flatnonzero(findings.found.has_stable_endemic)
        start.counters[:, endemic] = np.nan
        known = {**values, **dict(zip(setup.states, [*x, *start.counters], strict=True))}
        results = dict(
            zip(self._levels, evaluate_all((term.args[0] for term in self._levels), known), strict=True)
        )
        results |= dict.fromkeys(self._counts, findings.found.endemic_count)
        for name, motion in start.motions.items():
            if len(endemic):
                runs, anchor_motion = start.runs.take(endemic), motion[:size, endemic]
                motion[:size, endemic] = self._motions[name](setup.solver, runs, x[:, endemic], anchor_motion)
            known |= zip(map(motion_of, setup.states), motion, strict=True)
            for term in (term for term in self._slopes if term.subject == name):
                [results[term]] = evaluate_all(self._derivatives[term], known)
        causes = [
            start.status > 0,
            findings.lost | (findings.uncounted & bool(self._counts)),
            findings.unsettled & bool(self._levels or self._slopes),
        ]
        return Batch(
            results, np.select(causes, [start.status, Status.SEARCH_FAILED, Status.NO_STABLE_EQUILIBRIUM])
        )


def _check_counters(epidemic: Epidemic, term: Term) -> None:
    used = symbols_of(term.args)
    if counters := [name for name in epidemic.counters if name in used]:
        members = {name for group in populations(epidemic) for name in group}
        if outside := [name for name in counters if name not in members]:
            raise term.source.error(
                f'"{outside[0]}" only accumulates, so it has no endemic value. Ask for its rate instead.'
            )
