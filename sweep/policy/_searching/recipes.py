"""What a search asks of each run. Workers make these functions from their own copy of the study."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweep.model._batch import Batch
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, Term
from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan

Compute = Callable[[Arrays, int], Arrays]

_TIMES_IN_AN_INTERVAL = 8
_LEAST_TIMES = 192


def every_output(study: StudyPlan) -> Compute:
    return _with_flags(study.evaluator)


def judged_outputs(study: StudyPlan) -> Compute:
    if len(outputs := _judged(study)) == len(study.outputs):
        return every_output(study)
    return _with_flags(Evaluator(study.system, outputs, study.solver, study.label))


def curves_for_peaks(study: StudyPlan) -> Compute:
    """With series(e) in place of peak(e). The times include every switch, where a peak often lies."""
    assert study.solver and study.policy and study.policy.edges
    edges = study.policy.edges
    steps = (len(edges) - 1) * max(_TIMES_IN_AN_INTERVAL, _LEAST_TIMES // (len(edges) - 1))
    solver = replace(study.solver, times=tuple(np.linspace(edges[0], edges[-1], steps + 1).tolist()))
    outputs = _judged(study) | {name: _as_curve(study.outputs[name]) for name in peak_outputs(study)}
    return _with_flags(Evaluator(study.system, outputs, solver, study.label))


def peak_outputs(study: StudyPlan) -> set[str]:
    """Those with one peak, over the whole run, that are to be kept down."""
    assert study.policy
    raised = {each.output for each in study.policy.requirements if not each.is_upper}
    return {
        name
        for name, output in _judged(study).items()
        if name not in raised and sum(map(_is_whole_peak, output.terms.values())) == 1
    }


def _judged(study: StudyPlan) -> dict[str, Output]:
    assert study.policy
    needed = {study.policy.minimize, *(each.output for each in study.policy.requirements)}
    return {name: output for name, output in study.outputs.items() if name in needed}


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
