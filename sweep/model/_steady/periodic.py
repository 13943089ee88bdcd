"""The term R0_periodic(period)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from kernels.evaluate import evaluate, evaluate_all
from kernels.expr import ONE, TIME, ZERO, Expr, any_of, is_finite, substitute, symbol, symbols_of, walk, where
from kernels.kernel import MapKernel, Values
from kernels.ode.integrator import Integrator
from kernels.ode.problem import Observation, Problem, Solver
from kernels.status import Status
from kernels.steady.conditions import first_failure
from kernels.steady.dense import flag
from kernels.steady.disease_free import DiseaseFree
from kernels.steady.generation.effective import numerical_radius
from kernels.steady.graph import changed
from kernels.steady.linearisation import Linearisation
from kernels.steady.periodic.floquet import Floquet, PeriodicEstimates
from kernels.steady.periodic.orbit import TIMES, OrbitFinder, RunValues, start_of
from kernels.steady.periodic.seasons import Seasons
from kernels.writer import Writer
from sweep._element import array_of
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._outputs import Term
from sweep.model._signs import nonnegative_states
from sweep.model._steady.checks import check_conditions, with_found_states
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import Probes, running_probes

_RTOL = 1e-11
_NUDGE = 5e-4  # of an input's logarithm
_SAMPLES = 4096  # of the conditions on F and V, where they cannot be watched
_NUMBERS_AT_ONCE = 2**21
# Shares of the period at which it is tried. They are irregular, so as not to fall in step with a wave.
_TRIES = np.arange(1, 65) * (np.sqrt(5) - 1) / 2 % 1
_MOST_MISFITS = 4  # of those, since rounding can put one on the other side of a jump


class PeriodicTerm:
    """Where runs differ in their period, time is measured in periods, so that they share a solver."""

    def __init__(self, system: System, term: Term, slopes: Sequence[Term]) -> None:
        self._slopes, changing = slopes, system.varied.union(slope.subject for slope in slopes)
        self._term, [period], self._first = term, term.args, system.specification.clock.start
        seasons = self._seasons = Seasons(epidemic_of(system), self._first)
        _check(system, term, seasons)
        if period.symbols.isdisjoint(changing):
            length = float(evaluate(period, system.parameters))
            unit, time, solver = ONE, TIME, Solver(self._first + length, rtol=_RTOL, t_start=self._first)
        else:
            unit, time, solver = period, self._first + TIME * period, Solver(1.0, rtol=_RTOL)
        self._span = solver.t_end - solver.t_start

        def rescaled(rates: list[Expr]) -> list[Expr]:
            return [unit * rate for rate in substitute(rates, {"t": time})]

        rhs = dict(zip(seasons.rhs, rescaled(list(seasons.rhs.values())), strict=True))
        problem = Problem(
            rhs, {}, (), nonnegative_states(system).intersection(rhs), requirements=system.requirements
        )
        new = dict(zip(seasons.linear.new, rescaled(list(seasons.linear.new.values())), strict=True))
        linear = Linearisation(system.infected, new, changed(seasons.linear.transitions, rescaled))
        self._orbits = OrbitFinder(problem, solver) if rhs else None
        self._floquet = Floquet(problem, linear, solver)

        self._mean, rates = seasons.linear.abstracted()
        broken, *timed = substitute(
            [any_of(c.broken for c in seasons.conditions), *rates.values()], {"t": time}
        )
        self._mean_names = list(rates)
        observations = (Observation("integral", flag(broken)), *(Observation("integral", x) for x in timed))
        rhs = rhs or {"(no state)": ZERO}
        starts = {name: symbol(start_of(name)) if seasons.rhs else ZERO for name in rhs}
        self._watched = replace(problem, rhs=rhs, initial=starts, observations=observations)
        self._means, self._solver, self._broken = Integrator(self._watched, solver), solver, broken

        exprs = [
            period,
            broken,
            *seasons.rates,
            *seasons.start,
            *seasons.constant.exprs,
            *system.requirements,
        ]
        self.inputs = symbols_of(exprs) & system.parameters.keys()
        self._prepare = MapKernel(self.inputs, self._prepare_body)

    def compile(self) -> None:
        for part in (self._prepare, self._means, self._floquet.integrator):
            part.compile()
        if self._orbits:
            self._orbits.integrator.compile()

    def __call__(self, values: Values, count: int) -> Batch[Term]:
        arrays = {name: np.broadcast_to(np.asarray(values[name], float), count) for name in self.inputs}
        r0 = self._in_parts(arrays, count)
        slopes = {term: self._slope(arrays, term.subject, r0.values) for term in self._slopes}
        return Batch({self._term: r0.values, **slopes}, r0.status)

    def _slope(self, arrays: RunValues, name: str, r0: np.ndarray) -> np.ndarray:
        """Extrapolate central differences over two steps. At a kink they disagree, and this is NaN."""
        if name not in arrays:
            return np.zeros_like(r0)
        a, b, c, d = (
            self._in_parts({**arrays, name: arrays[name] * np.exp(k * _NUDGE)}, len(r0)).values
            for k in (-2, -1, 1, 2)
        )
        near, far = (c - b) / (2 * _NUDGE), (d - a) / (4 * _NUDGE)
        return np.where(abs(near - far) <= 1e-4 * (r0 + abs(near)), (4 * near - far) / 3, np.nan)

    def _in_parts(self, arrays: RunValues, count: int) -> PeriodicEstimates:
        result, status = np.empty(count), np.empty(count, np.int8)
        per_run = 16 * len(self._mean.names) ** 2 + (len(self._seasons.rhs) + 1) ** 2 * TIMES
        for first in range(0, count, step := max(_NUMBERS_AT_ONCE // per_run, 1)):
            part = slice(first, first + step)
            found = self._compute({name: array[part] for name, array in arrays.items()}, len(result[part]))
            result[part], status[part] = found.values, found.status
        return PeriodicEstimates(result, status)

    def _prepare_body(self, writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
        seasons = self._seasons
        state = DiseaseFree(writer, seasons.constant, inputs)
        period, *start = writer.let_all(state.bind([*self._term.args, *seasons.start]))
        occupied = {name: where(x > 0, x, 1) for name, x in zip(seasons.rhs, start, strict=True)}
        misfits, shares = writer.variable(0), writer.numbers(_TRIES)
        with writer.repeat(len(_TRIES)) as k:
            now = {"t": self._first + shares[k] * period, **occupied}
            [misfit] = state.bind(substitute([seasons.is_out_of_step(period)], now))
            writer.assign({misfits: misfits + flag(misfit)})
        repeats = (period > 0) & is_finite(period) & (misfits <= _MOST_MISFITS)
        status = first_failure(where(repeats, ZERO, Status.INVALID_TIME), state.status)
        return [status, *state.found.values(), *start]

    def _compute(self, inputs: RunValues, count: int) -> PeriodicEstimates:
        seasons = self._seasons
        status, *rows = self._prepare(inputs, count)
        inputs = {**inputs, **dict(zip(seasons.constant.rhs, rows, strict=False))}
        if self._orbits:
            orbits = self._orbits(inputs, np.where(status, np.nan, rows[len(seasons.constant.rhs) :]).T)
            status = np.where(status, status, ~orbits.found * Status.NO_DISEASE_FREE_STATE)
            inputs |= {start_of(name): orbits.states[:, i, 0] for i, name in enumerate(seasons.rhs)}
        guess, runs = np.full(count, np.nan), np.flatnonzero(status == Status.OK)
        mean = self._of_mean_rates({name: array[runs] for name, array in inputs.items()}, runs.size)
        guess[runs], status[runs] = mean.values, mean.status
        result = self._floquet(inputs, guess, np.flatnonzero(status == Status.OK))
        return PeriodicEstimates(result.values, np.where(status, status, result.status).astype(np.int8))

    def _of_mean_rates(self, inputs: RunValues, count: int) -> PeriodicEstimates:
        """Return R0 of the mean rates, as a first guess. The conditions on F and V are watched too."""
        solution = self._means(inputs, count)
        # Bounds on a rate are of no use while a root in it stays within rounding of zero.
        if (stuck := np.flatnonzero(solution.status == Status.TOO_MANY_STEPS)).size:
            solution.status[stuck], found = self._by_samples(
                {k: v[stuck] for k, v in inputs.items()}, stuck.size
            )
            for array, part in zip(solution.values, found, strict=True):
                array[stuck] = part
        broken, *sums = (array / self._span for array in solution.values)
        r0 = np.broadcast_to(
            numerical_radius(self._mean, dict(zip(self._mean_names, sums, strict=True))), count
        )
        invalid = ((broken > 1e-12) | np.isnan(r0)) * Status.INVALID_NEXT_GENERATION
        return PeriodicEstimates(r0, np.where(solution.status, solution.status, invalid).astype(np.int8))

    def _by_samples(self, inputs: RunValues, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the status and the integrals of `_means`, with the conditions only sampled."""
        times, integrator = self._sampling
        solution, names = integrator(inputs, count), list(self._watched.rhs)
        known = {name: array[:, None] for name, array in inputs.items()} | {"t": times}
        known |= zip(names, solution.values, strict=False)
        share = np.broadcast_to(evaluate(self._broken, known), (count, len(times))).mean(axis=1)
        return solution.status, [share * self._span, *solution.values[len(names) :]]

    @cached_property
    def _sampling(self) -> tuple[np.ndarray, Integrator]:
        times = np.linspace(self._solver.t_start, self._solver.t_end, _SAMPLES)
        states = (Observation("series", symbol(name)) for name in self._watched.rhs)
        problem = replace(self._watched, observations=(*states, *self._watched.observations[1:]))
        return times, Integrator(problem, replace(self._solver, times=tuple(times.tolist())))


def _check(system: System, term: Term, seasons: Seasons) -> None:
    probes = running_probes(system)
    if not np.any(evaluate(term.args[0], probes) > 0):
        raise term.source.error("the period must be above zero. Give it in the model's unit of time.")
    _check_series(system, term, seasons)
    probes = with_found_states(seasons.constant, probes, term.source)
    probes["t"] = system.specification.clock.start + _TRIES[:, None] * evaluate(term.args[0], probes)
    _check_events(system, term, seasons, probes)
    check_conditions(system, [*seasons.constant.conditions, *seasons.conditions], probes)
    misfits = (evaluate(seasons.is_out_of_step(term.args[0]), probes) + 0 * probes["t"]).sum(axis=0)
    if np.all(misfits > _MOST_MISFITS):
        lengths = " and ".join(f"{length:g}" for length in seasons.series_periods)
        raise term.source.error(
            "the rates do not repeat with this period. Give a whole multiple of the periods of their "
            f"sines, cosines and remainders{lengths and f', and of their series ({lengths})'}."
        )


def _check_series(system: System, term: Term, seasons: Seasons) -> None:
    used = {node for node in walk(seasons.rates) if node.op == "lookup" and not node.args[0].value.repeats}
    for name, parameter in system.specification.parameters.items() if used else ():
        if parameter.series and not used.isdisjoint(walk([system.meanings[name]])):
            raise term.source.error(
                f"needs rates that repeat, but [data.{array_of(name)}] does not. "
                'Give it outside = "repeat" and use its period, or use Rt in a trajectory term.'
            )


def _check_events(system: System, term: Term, seasons: Seasons, probes: Probes) -> None:
    """An event that only infection sets off, or that changes nothing here, cannot matter."""
    running = system.running
    if not running.events:
        return
    matters = Seasons(epidemic_of(running), system.specification.clock.start)
    needed = symbols_of([*matters.rates, *epidemic_of(running).linearisation.exprs]).union(
        matters.constant.states, system.infected
    )
    before = dict(zip(running.variables, evaluate_all(running.variables.values(), probes), strict=True))
    for name, event in running.events.items():
        [when] = substitute([event.when], dict.fromkeys(system.infected, 0))
        is_timed = bool(event.at or event.recurrence or when.symbols & {"t", *system.states})
        if not needed.isdisjoint(event.changes) and (is_timed or np.all(evaluate(when, probes | before))):
            raise term.source.error(
                f"leaves events out, but [events.{array_of(name)}] would change it. Write the campaign as "
                "a rate with [schedule] or where(), or set active = false, or use Rt in a trajectory term."
            )
