"""One search in each cell of a study, with the simpler policies that its optimum is shown beside."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from kernels.derivatives.jumps import UndifferentiableError
from sweep._element import array_of
from sweep._errors import InputError, Place
from sweep.engine._batches import Batches
from sweep.engine._progress import Progress
from sweep.engine._threads import Threads
from sweep.policy._schedules.continuous import control_times, idle_adjoints, refine
from sweep.policy._schedules.controlled import controlled
from sweep.policy._schedules.cost import Setting
from sweep.policy._searching.journal import Journal
from sweep.policy._searching.landscape import PolicyScorer
from sweep.policy._searching.recipes import Compute, in_scenario
from sweep.policy._searching.samples import draw_samples
from sweep.policy._searching.search import Conclusion, SearchStatus, search
from sweep.policy._searching.trials import Cell, Trials
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays, Chunk
from sweep.store._schema import cell_values
from sweep.study._plan import StudyPlan
from sweep.study._policy import STRATEGY, Control
from sweep.study._scenarios import SCENARIO, within

_CELLS_FOR_A_THREAD = 2  # between two writes to the checkpoint


@dataclass(frozen=True, eq=False)
class Chosen:
    """What a search found. Values are in the controls' own units, with a row for each control of the study.

    It holds only arrays, so that it can come from a worker or from a checkpoint.
    """

    status: np.ndarray
    is_flat: np.ndarray
    settings: np.ndarray  # (controls, intervals or times)
    local_objectives: np.ndarray  # at the other optima
    local_settings: np.ndarray
    uniform: np.ndarray  # (controls,): the best policy that is the same at all times and in all elements
    nodes: np.ndarray  # of continuous controls, which are linear between their `levels` there
    levels: np.ndarray
    adjoints: np.ndarray  # (states, times)


_libraries = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """The optimisers' bits would depend on the number of cores, and their products are too small to share."""
    return _libraries().limit(limits=1, user_api="blas")


def cell_of(study: StudyPlan, index: int) -> Cell:
    assert study.policy
    values = {name: column[0].item() for name, column in cell_values(study.grid, [index]).items()}
    scenario = values.pop(SCENARIO) if study.scenarios else ""
    strategy = values.pop(STRATEGY) if study.policy.strategies else None
    return Cell(study, scenario, study.policy.in_cell(values, strategy))


def check_adjoint(study: StudyPlan) -> None:
    """Refuse continuous controls where the adjoint equations do not hold."""
    for label in (study.scenarios or [""]) if study.policy and study.policy.is_continuous else ():
        with within(label):
            try:
                controlled(in_scenario(study, label))
            except UndifferentiableError as error:
                raise _not_continuous(study, error) from None


def _not_continuous(study: StudyPlan, error: UndifferentiableError) -> InputError:
    return Place(study.label, "policy", "intervals").error(
        f'"continuous" needs the adjoint equations, but {error}. A number of intervals works without them.'
    )


def choose_in_cells(
    study: StudyPlan, batches: Batches, progress: Progress, checkpoint: Checkpoint | None
) -> Iterator[Chosen]:
    """Each cell is one task for a worker, and one record in the checkpoint."""
    workers, kept = batches.workers, dict[int, Arrays]()
    for index in range(study.cells):
        if index not in kept and not (checkpoint and _record(index) in checkpoint):
            progress.report(f"search {index + 1:,} of {study.cells:,}")
            later = range(index, min(index + _CELLS_FOR_A_THREAD * workers.threads, study.cells))
            later = later if workers.threads > 1 else later[:1]
            parts = [({"cell": np.array([each])}, 1) for each in later]
            kept = dict(zip(later, workers.apply(study, _whole_search, parts), strict=True))
            for each, arrays in kept.items() if checkpoint else ():
                checkpoint.save(_record(each), arrays)  # type: ignore[union-attr]
        yield Chosen(**(kept.get(index) or checkpoint.load(_record(index))))  # type: ignore[union-attr]


def _record(index: int) -> Chunk:
    return Chunk(range(index, index + 1), range(1))


def _whole_search(study: StudyPlan) -> Compute:
    assert study.policy
    sample = draw_samples(study.design, study.policy.check_n).search

    def compute(values: Arrays, _: int) -> Arrays:
        cell = cell_of(study, int(values["cell"][0]))
        with one_blas_thread():
            return vars(choose(Trials(cell, sample, Batches(study, Threads(1)), Journal(Progress(), None))))

    return compute


def choose(trials: Trials) -> Chosen:
    policy, seed, nothing = trials.policy, trials.study.seed, np.empty(0)
    uniform = _uniform(trials, seed)
    if policy.controls:
        found = search(trials, seed, [_point(trials, uniform)] if uniform.size else [])
    else:
        landscape = PolicyScorer(trials, np.empty((1, 0)))
        found = Conclusion(landscape, landscape.survey[0], True, [], False)
    chosen = Chosen(
        np.array(found.status, np.int8),
        np.array(found.is_flat),
        _with_idle(trials, trials.settings(found.best.point)),
        np.array([each.objective for each in found.others]),
        np.array([_with_idle(trials, trials.settings(each.point)) for each in found.others]),
        uniform,
        *[nothing] * 3,
    )
    try:
        return _continuous(chosen, found) if policy.is_continuous else chosen
    except UndifferentiableError as error:
        raise _not_continuous(trials.study, error) from None


def _with_idle(trials: Trials, settings: np.ndarray) -> np.ndarray:
    assert trials.study.policy
    values = {**trials.policy.held, **dict(zip(trials.policy.inputs, settings, strict=True))}
    return np.array([[values[name] for name in each.inputs] for each in trials.study.policy.controls])


def _point(trials: Trials, uniform: np.ndarray) -> np.ndarray:
    assert trials.study.policy
    levels = dict(zip(trials.study.policy.controls, uniform, strict=True))
    shares = [(levels[c] - c.low) / (c.high - c.low) for c in trials.policy.controls for _ in c.inputs]
    return np.array(shares)


def _uniform(trials: Trials, seed: int) -> np.ndarray:
    """The best policy with one value for each array at all times, or nothing if there is no such policy."""
    assert trials.study.policy
    arrays: dict[str, list[Control]] = {}
    for control in trials.policy.controls:
        arrays.setdefault(array_of(control.name), []).append(control)
    shared = [_shared(name, elements) for name, elements in arrays.items()]
    if len(arrays) == len(trials.policy.inputs) or any(each.low >= each.high for each in shared):
        return np.empty(0)
    tied = {
        name: [each for element in elements for each in element.inputs] for name, elements in arrays.items()
    }
    simple = trials.under(
        replace(trials.policy, controls=tuple(shared), edges=None, is_continuous=False, starts=1), tied
    )
    values = dict(zip(arrays, simple.settings(search(simple, seed).best.point), strict=True))
    used = trials.policy.controls
    return np.array([values[array_of(c.name)] if c in used else c.idle for c in trials.study.policy.controls])


def _shared(name: str, elements: list[Control]) -> Control:
    """One control with the values that all these elements can take."""
    if not elements[0].values:
        return Control(name, max(each.low for each in elements), min(each.high for each in elements), (name,))
    values = tuple(sorted(set.intersection(*(set(each.values) for each in elements))))
    return Control(name, min(values, default=0), max(values, default=0), (name,), values=values)


def _continuous(steps: Chosen, found: Conclusion) -> Chosen:
    trials = found.landscape.trials
    assert trials.study.solver
    times, setting = control_times(trials.study.solver), Setting(found.landscape)
    trials.journal.stage = "continuous controls"
    if not trials.policy.controls or not np.isfinite(found.best.objective):
        levels = steps.settings[:, [0, 0]]
        return replace(
            steps,
            settings=levels[:, :1].repeat(len(times), axis=1),
            nodes=np.array(setting.span),
            levels=levels,
            adjoints=idle_adjoints(setting, found.best, times),
        )
    refined = refine(setting, [found.best, *found.others], times)
    status = SearchStatus.CONVERGED if refined.is_converged else SearchStatus.NOT_CONVERGED
    return replace(
        steps,
        status=np.array(status if refined.is_feasible else SearchStatus.INFEASIBLE, np.int8),
        settings=refined.best.at(times),
        local_objectives=np.array([each.objective for each in refined.others]),
        local_settings=np.array([each.at(times) for each in refined.others]),
        nodes=refined.best.nodes,
        levels=refined.best.levels,
        adjoints=refined.adjoints,
    )
