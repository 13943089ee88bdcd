"""The term R0_periodic(period)."""

from collections.abc import Mapping

import numpy as np

from kernels.evaluate import evaluate
from kernels.expr import TIME, ZERO, Expr, is_finite, substitute, symbols_of, where
from kernels.kernel import MapKernel, Values
from kernels.linear import factorise
from kernels.ode.problem import Problem
from kernels.status import Status
from kernels.steady.conditions import exit_conditions, first_failure, status_of
from kernels.steady.disease_free import DiseaseFree
from kernels.steady.graph import entries_of, substitute_rows
from kernels.steady.periodic.floquet import Estimates, Floquet
from kernels.steady.periodic.orbit import TIMES, Floats, OrbitFinder, Runs, start_of
from kernels.steady.periodic.seasons import Seasons
from kernels.writer import Writer
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._signs import nonnegative_states
from sweep.model._steady.checks import always, check_conditions, with_found_states
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import generic_probes, input_probes

_NUMBERS_AT_ONCE = 2**21


class PeriodicTerm:
    """Inside, time is measured in periods, so that runs with different periods share a kernel."""

    def __init__(self, system: System, term: Term) -> None:
        self._term, [period] = term, term.args
        seasons = self._seasons = Seasons(epidemic_of(system))
        _check(system, term, seasons)
        in_periods = {"t": TIME * period}
        rates = [period * rate for rate in substitute(seasons.rhs.values(), in_periods)]
        counts = nonnegative_states(system).intersection(seasons.rhs)
        problem = Problem(
            dict(zip(seasons.rhs, rates, strict=True)), {}, (), counts, requirements=system.requirements
        )
        matrices = [
            [[period * entry for entry in row] for row in substitute_rows(rows, in_periods)]
            for rows in (seasons.new_cases, seasons.transitions)
        ]
        self._orbits = OrbitFinder(problem) if seasons.rhs else None
        self._floquet = Floquet(problem, system.infected, *matrices)
        self._size = len(system.infected)

        [status] = substitute(
            [where(seasons.is_out_of_step(period), Status.INVALID_TIME, status_of(seasons.conditions))],
            in_periods,
        )
        samples = [status, *entries_of([*matrices[0], *matrices[1]])]
        self._sample = MapKernel(symbols_of(samples), lambda _, inputs: substitute(samples, inputs))
        constants = symbols_of([period, *seasons.start, *seasons.constant.exprs]) & system.parameters.keys()
        self._prepare = MapKernel(constants, self._prepare_body)
        self._inputs = (
            symbols_of([*samples, *rates, *system.requirements]) & system.parameters.keys() | constants
        )

    def compile(self) -> None:
        for part in (self._prepare, self._sample, self._floquet.integrator):
            part.compile()
        if self._orbits:
            self._orbits.integrator.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        arrays = {name: np.broadcast_to(np.asarray(values[name], float), count) for name in self._inputs}
        result, status = np.empty(count), np.empty(count, np.int8)
        per_run = 16 * self._size**2 + (len(self._seasons.rhs) + 1) ** 2 * len(TIMES)
        for first in range(0, count, step := max(_NUMBERS_AT_ONCE // per_run, 1)):
            part = slice(first, first + step)
            found = self._compute({name: array[part] for name, array in arrays.items()}, len(result[part]))
            result[part], status[part] = found.values, found.status
        return Batch({self._term: result}, status)

    def _prepare_body(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        state = DiseaseFree(writer, self._seasons.constant, inputs)
        period, *start = state.bind([*self._term.args, *self._seasons.start])
        status = first_failure(
            where((period > 0) & is_finite(period), ZERO, Status.INVALID_TIME), state.status
        )
        return [status, *state.found.values(), *start]

    def _compute(self, inputs: Runs, count: int) -> Estimates:
        seasons = self._seasons
        status, *rows = self._prepare(inputs, count)
        inputs = {**inputs, **dict(zip(seasons.constant.rhs, rows, strict=False))}
        paths = np.empty((count, 0, len(TIMES)))
        if self._orbits:
            start = np.where(status, np.nan, rows[len(seasons.constant.rhs) :]).T
            orbits = self._orbits(inputs, start)
            paths, status = (
                orbits.states,
                np.where(status, status, ~orbits.found * Status.NO_DISEASE_FREE_STATE),
            )
        guess = self._averaged_r0(inputs, paths)
        status = np.where(status, status, guess.status)
        inputs |= {start_of(name): paths[:, i, 0] for i, name in enumerate(seasons.rhs)}
        result = self._floquet(inputs, guess.values, np.flatnonzero(status == Status.OK))
        return Estimates(result.values, np.where(status, status, result.status).astype(np.int8))

    def _averaged_r0(self, inputs: Runs, paths: Floats) -> Estimates:
        """R0 of the mean rates, as a first guess. The conditions on F and V are checked at the same times."""
        count, size = len(paths), self._size
        status, sums = np.zeros(count), np.zeros((2 * size * size, count))
        for i, time in enumerate(TIMES[:-1]):
            states = {name: paths[:, j, i] for j, name in enumerate(self._seasons.rhs)}
            rows = self._sample({**inputs, **states, "t": time}, count)
            status, sums = np.where(status, status, rows[0]), sums + rows[1:]
        status[(status == Status.OK) & ~np.isfinite(sums).all(axis=0)] = Status.NOT_FINITE
        new, moves = np.where(status, 0, sums).reshape(2, size, size, count).transpose(0, 3, 1, 2)
        stuck = np.linalg.eigvals(moves).real.min(axis=1) <= 1e-14 * abs(moves).max(axis=(1, 2))
        status[(status == Status.OK) & stuck] = Status.INVALID_NEXT_GENERATION
        moves[stuck] = np.eye(size)
        return Estimates(
            abs(np.linalg.eigvals(np.linalg.solve(moves, new))).max(axis=1), status.astype(np.int8)
        )


def _check(system: System, term: Term, seasons: Seasons) -> None:
    probes = generic_probes(system) | input_probes(system)
    if not np.any(evaluate(term.args[0], probes) > 0):
        raise term.source.error("the period must be above zero. Give it in the model's unit of time.")
    probes = with_found_states(seasons.constant, probes, term.source)
    period = evaluate(term.args[0], probes)
    exits = exit_conditions(system.infected, factorise(seasons.transitions))
    throughout = probes | {"t": np.array(TIMES)[:, None] * period}
    check_conditions(system, [*seasons.constant.conditions, *seasons.conditions], throughout)
    check_conditions(system, exits, probes | {"t": probes["t"] * period})
    if always(evaluate(seasons.is_out_of_step(term.args[0]), throughout)):
        raise term.source.error(
            "the rates do not repeat with this period. Give the period of their sines and cosines."
        )
