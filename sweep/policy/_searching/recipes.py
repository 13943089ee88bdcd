"""What a search asks of each run. Workers make these functions from their own copy of the study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from kernels.expr import symbol, total
from sweep.engine._parts import Recipe
from sweep.model._batch import Batch
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, Term
from sweep.policy._schedules.controlled import judged, through_nodes, with_controls
from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan

Compute = Callable[[Arrays, int], Arrays]

_TIMES_IN_AN_INTERVAL = 8
_LEAST_TIMES = 192
CLIMB = "(climb)"  # an added output, which is positive if infection still climbs at the end
_NOTABLE_GROWTH = 0.05  # of the infected, if they kept their last pace for as long again


@lru_cache(maxsize=32)
def in_scenario(study: StudyPlan, label: str) -> StudyPlan:
    if not label:
        return study
    system, outputs = study.scenarios[label].system, study.scenarios[label].outputs
    evaluator = cache(lambda: Evaluator(system, outputs, study.solver, study.label))
    return replace(study, system=system, outputs=outputs, scenarios={}, make_evaluator=evaluator)


@dataclass(frozen=True)
class InScenario:
    recipe: Recipe
    label: str

    def __call__(self, study: StudyPlan) -> Compute:
        return self.recipe(in_scenario(study, self.label))


@dataclass(frozen=True)
class UnderCurves:
    """Every output, with controls that are linear between nodes. It holds bytes so that it can be hashed."""

    nodes: bytes
    levels: bytes

    @classmethod
    def of(cls, nodes: np.ndarray, levels: np.ndarray) -> "UnderCurves":
        return cls(nodes.tobytes(), levels.tobytes())

    def __call__(self, study: StudyPlan) -> Compute:
        nodes = np.frombuffer(self.nodes)
        functions = through_nodes(nodes, np.frombuffer(self.levels).reshape(-1, len(nodes)))
        system, outputs = with_controls(study, _with_climb(study), functions)
        return _with_flags(Evaluator(system, outputs, study.solver, study.label))


def every_output(study: StudyPlan) -> Compute:
    return _with_flags(Evaluator(study.system, _with_climb(study), study.solver, study.label))


def judged_outputs(study: StudyPlan) -> Compute:
    if len(outputs := judged(study)) == len(study.outputs):
        return every_output(study)
    return _with_flags(Evaluator(study.system, outputs, study.solver, study.label))


def _with_climb(study: StudyPlan) -> dict[str, Output]:
    system, solver = study.system.running, study.solver
    along = [each for each in judged(study).values() if each.needs_trajectory]
    if not (along and solver and system.infected):
        return dict(study.outputs)
    pace = total(system.rhs[name] for name in system.infected) * (solver.t_end - solver.t_start)
    climb = pace - _NOTABLE_GROWTH * abs(total(map(symbol, system.infected)))
    term = Term("final", "", (climb,), next(iter(along[0].terms.values())).source)
    return {**study.outputs, CLIMB: Output(CLIMB, symbol(CLIMB), {CLIMB: term}, "")}


def curves_for_peaks(study: StudyPlan) -> Compute:
    """Give series(e) in place of peak(e). The times include every switch, where a peak often lies."""
    assert study.solver and study.policy and study.policy.edges
    edges = study.policy.edges
    steps = (len(edges) - 1) * max(_TIMES_IN_AN_INTERVAL, _LEAST_TIMES // (len(edges) - 1))
    solver = replace(study.solver, times=tuple(np.linspace(edges[0], edges[-1], steps + 1).tolist()))
    outputs = judged(study) | {name: _as_curve(study.outputs[name]) for name in peak_outputs(study)}
    return _with_flags(Evaluator(study.system, outputs, solver, study.label))


def peak_outputs(study: StudyPlan) -> set[str]:
    """The outputs that hold one peak, over the whole run, and are to be kept down."""
    assert study.policy
    raised = {each.output for each in study.policy.requirements if not each.is_upper}
    return {
        name
        for name, output in judged(study).items()
        if name not in raised and sum(map(_is_whole_peak, output.terms.values())) == 1
    }


def _is_whole_peak(term: Term) -> bool:
    return term.kind == "peak" and not getattr(term, "window", None)


def _as_curve(output: Output) -> Output:
    terms = {
        k: replace(term, kind="series") if _is_whole_peak(term) else term for k, term in output.terms.items()
    }
    return replace(output, terms=terms)


def _with_flags(evaluator: Callable[[Arrays, int], Batch[str]]) -> Compute:
    def compute(values: Arrays, count: int) -> Arrays:
        batch = evaluator(values, count)
        return {**batch.values, **batch.flags}

    return compute
