"""Derivatives of outputs along a trajectory, with respect to the model's inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.calculus import sparse_jacobian
from kernels.derivatives.forward import ForwardIntegrator, SlopedSolution
from kernels.derivatives.jumps import UndifferentiableError
from kernels.evaluate import evaluate_all
from kernels.expr import symbols_of
from kernels.kernel import Values
from kernels.ode.nested import exprs_in
from kernels.ode.problem import METHOD_NAMES
from kernels.status import Status
from sweep._errors import InputError, Place
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Output, Term
from sweep.model._solver import Solver
from sweep.model._terms import TRAJECTORY_TERMS
from sweep.model._trajectory import problem_of

Floats = NDArray[np.float64]


class NoDerivativeError(InputError):
    """The output cannot be differentiated. A caller that can use differences instead may catch this."""


@dataclass(frozen=True, eq=False)
class Differentiated:
    values: Mapping[str, Floats]  # each (runs,), or (runs, times) for a series
    slopes: Mapping[str, Floats]  # the same with a last axis for the inputs
    status: NDArray[np.int8]


class Derivatives:
    """Like an `Evaluator`, but it also gives each output's derivative by each of the named inputs."""

    def __init__(
        self,
        system: System,
        outputs: Mapping[str, Output],
        solver: Solver | None,
        file: str,
        names: Sequence[str],
    ) -> None:
        self._defaults, self._outputs, self._names = system.parameters, outputs, list(names)
        self._terms = list(dict.fromkeys(term for each in outputs.values() for term in each.terms.values()))
        for term in self._terms:
            if term.kind not in TRAJECTORY_TERMS:
                raise _refusal(term.source, "it is no term along a trajectory")
        if not self._terms:
            raise NoDerivativeError(f"{file}: no output follows a trajectory.")
        if system.targets or system.starts:
            reason = "a parameter is set by R0, or the run starts at an equilibrium"
            raise _refusal(self._terms[0].source, reason)
        self._integrator = _integrator(system, self._terms, solver, Place(file, "solver"), names, len(names))
        self._seeds = dict(zip(names, np.eye(len(names)), strict=True))
        self._partials = {
            key: sparse_jacobian([output.expr], [*output.terms, *names])[0] for key, output in outputs.items()
        }

    def compile(self) -> None:
        self._integrator.compile()

    def __call__(self, values: Values, count: int) -> Differentiated:
        """Each value is one number or `count` of them. Everything of a failed run is NaN."""
        values = {**self._defaults, **values}
        solution = self._integrator(values, count, self._seeds)
        found = {key: self._chained(key, solution, values, count) for key in self._outputs}
        status = solution.status
        for arrays in found.values():
            for array in arrays:
                is_sound = np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
                status[(status == Status.OK) & ~is_sound] = Status.NOT_FINITE
        for arrays in found.values() if status.any() else ():
            for array in arrays:
                array[status != Status.OK] = np.nan
        return Differentiated(
            {k: v[0] for k, v in found.items()}, {k: v[1] for k, v in found.items()}, status
        )

    def _chained(
        self, key: str, solution: SlopedSolution, values: Values, count: int
    ) -> tuple[Floats, Floats]:
        output, partials = self._outputs[key], self._partials[key]
        positions = [self._terms.index(term) for term in output.terms.values()]
        shape = max([(count,), *(solution.values[at].shape for at in positions)], key=len)

        def aligned(array: Floats, last: int = 0) -> Floats:
            """Give the array an axis for the times, if the output has one and the array has not."""
            return array[:, None] if 0 < array.ndim - last < len(shape) else array

        known = {
            name: aligned(np.asarray(values[name])) for name in output.expr.symbols - output.terms.keys()
        }
        known |= {
            name: aligned(solution.values[at]) for name, at in zip(output.terms, positions, strict=True)
        }
        value, *weights = evaluate_all([output.expr, *partials.values()], known)
        slopes = np.zeros((*shape, len(self._names)))
        with np.errstate(all="ignore"):
            for column, weight in zip(partials, weights, strict=True):
                if column < len(positions):
                    slopes += np.asarray(weight)[..., None] * aligned(solution.slopes[positions[column]], 1)
                else:
                    slopes[..., column - len(positions)] += weight
        return np.broadcast_to(value, shape).copy(), slopes


class TrajectorySlopes:
    """The terms of kind "slope" along a trajectory: p times the derivative of another term by p."""

    def __init__(self, system: System, terms: Sequence[Term], solver: Solver | None, place: Place) -> None:
        self._terms = terms
        self._inner = list(dict.fromkeys(term.of for term in terms if term.of))
        self._names = list(dict.fromkeys(term.subject for term in terms))
        moved = [*self._names, *system.starts]
        self._integrator = _integrator(system, self._inner, solver, place, moved, len(self._names))
        self._start_slopes, self._columns = None, list[int]()
        if system.starts:
            from sweep.model._prelude import Prelude  # slow to import

            # An equilibrium comes before any event, so a parameter of events alone does not move it.
            later = symbols_of(exprs_in(system.running.events)) - symbols_of(system.rhs.values())
            self._columns = [column for column, name in enumerate(self._names) if name not in later]
            if self._columns:
                self._start_slopes = Prelude(system).start_slopes([self._names[at] for at in self._columns])
        self._starts = list(system.starts)

    def compile(self) -> None:
        self._integrator.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        units = np.eye(len(self._names))
        seeds = {
            name: np.outer(np.asarray(values[name]), unit)
            for name, unit in zip(self._names, units, strict=True)
        }
        seeds |= {name: np.zeros((count, len(units))) for name in self._starts}
        for name, table in (self._start_slopes(values, count) if self._start_slopes else {}).items():
            seeds[name][:, self._columns] = table
        solution = self._integrator(values, count, seeds)
        slopes = dict(zip(self._inner, solution.slopes, strict=True))
        found = {t: slopes[t.of][..., self._names.index(t.subject)] for t in self._terms if t.of}
        return Batch(found, solution.status, solution.method)


def _integrator(
    system: System,
    terms: Sequence[Term],
    solver: Solver | None,
    place: Place,
    names: Sequence[str],
    directions: int,
) -> ForwardIntegrator:
    source = next((term for term in terms if term.kind == "count"), terms[0]).source
    if solver and solver.method not in ("auto", *METHOD_NAMES[:4]):
        raise _refusal(source, f'runs by "{solver.method}" are random. Use method = "auto"')
    problem = problem_of(system.running, terms, solver, place)
    assert solver
    try:
        return ForwardIntegrator(problem, solver, names, directions)
    except UndifferentiableError as error:
        raise _refusal(source, str(error)) from None


def _refusal(source: Mention, reason: str) -> NoDerivativeError:
    return NoDerivativeError(str(source.error(f"cannot be differentiated: {reason}.")))
