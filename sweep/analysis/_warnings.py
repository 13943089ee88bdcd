"""What the reader of an analysis should be told, in sentences."""

from collections.abc import Iterable, Iterator

import numpy as np

from sweep._errors import printable
from sweep._words import exact
from sweep.analysis._method import index_methods
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._statistics import Statistics, offending_inputs
from sweep.analysis._verdict import Verdict
from sweep.study._sampling.memory import memory_limit

_FAILED, _INFINITE = 0, 1
_LARGE_BYTES = 10**9


def warnings_for(statistics: dict[str, Statistics], plan: Plan) -> list[str]:
    """Outputs with the same finding share a sentence, as a failed run fails them all."""
    outputs_with: dict[str, list[str]] = {}
    for output in plan.outputs:
        for finding in _findings(statistics[output.name], output, plan):
            outputs_with.setdefault(finding, []).append(output.name)
    return [printable(f"{', '.join(names)}: {finding}") for finding, names in outputs_with.items()]


def _findings(found: Statistics, output: Quantity, plan: Plan) -> Iterator[str]:
    # Indices of thresholds come unasked, so they do not warn; their verdict is stored like the others.
    methods = [method for method in plan.methods(output) if not index_methods()[method].needs_levels]
    verdicts = {method: found[f"{plan.prefix(method)}verdict"] for method in methods}
    if found["failed"].any():
        yield _failures(found, verdicts, output, plan)
    if found["infinite"].any():
        yield _infinities(found, verdicts, output, plan)
    if methods and not output.is_certain:
        constant = (verdicts[methods[0]] == Verdict.CONSTANT).reshape(plan.cells, -1).all(axis=1)
        if constant.any():
            yield f"constant over the sample{plan.in_cells(constant)}, so the indices there are NaN."
    for method, verdict in verdicts.items():
        if (verdict == Verdict.NOT_CONVERGED).any():
            yield _not_converged(found, method, output, plan)
    for method in methods:
        yield from index_methods()[method].findings(found, output, plan)
    if plan.design.method == "morris" and output.levels:
        yield (
            "exceedances over a Morris design are shares of its runs, not probabilities. "
            'For probabilities use [design] method = "lhs" or "sobol".'
        )


def _failures(found: Statistics, verdicts: dict[str, np.ndarray], output: Quantity, plan: Plan) -> str:
    text = f"{_count(found['failed'], plan)} failed{_example(found, _FAILED, output, plan)}."
    if plan.design.size > 1:
        text += " Summaries leave them out."
    if any((verdict == Verdict.FAILED_RUNS).any() for verdict in verdicts.values()):
        text += f" Indices are NaN{plan.in_cells(found['failed'] > 0)}."
        has_survivors = ((found["failed"] > 0) & (found["failed"] < plan.design.size)).any()
        if has_survivors and not plan.options.drop_failed and _dropping(verdicts) != {"nothing"}:
            text += " Remove the cause, or accept some bias with [analysis] drop_failed = true."
    elif verdicts:
        text += " Indices leave out the blocks that hold them, which can bias the indices."
    return text


def _infinities(found: Statistics, verdicts: dict[str, np.ndarray], output: Quantity, plan: Plan) -> str:
    meaning = f" ({output.infinity_means})" if output.infinity_means else ""
    text = (
        f"infinite{meaning} in {_count(found['infinite'], plan)}{_example(found, _INFINITE, output, plan)}."
    )
    if plan.design.size > 1:
        text += " Quantiles and exceedances count them."
    if any((verdict == Verdict.INFINITE_VALUES).any() for verdict in verdicts.values()):
        cap = "min" if np.isposinf(found["max"]).any() else "max"
        text += f" Indices are NaN{plan.in_cells(found['infinite'] > 0)}."
        on_ranks = output.may_be_infinite and not output.is_series
        other = ', or use a method on ranks such as "pawn"' if on_ranks else ""
        return f"{text} Cap the output with {cap}(..., limit){other}."
    if plan.options.drop_failed and "blocks" in _dropping(verdicts):
        text += " Indices leave out the blocks that hold them, which can bias the indices."
    return text


def _not_converged(found: Statistics, method: str, output: Quantity, plan: Plan) -> str:
    prefix, declared = plan.prefix(method), index_methods()[method]
    open_columns = found[f"{prefix}verdict"] == Verdict.NOT_CONVERGED
    widest, suggested = found[f"{prefix}width"].max(), int(found[f"{prefix}suggested_n"].max())
    reason = "the sample is too small to judge them"
    if plan.tolerance(method) < widest < np.inf:
        reason = declared.width_words.format(widest)
        reason += f", and the tolerance is {plan.tolerance(method):g}"
    is_beyond = not found[f"{prefix}suggested_n"][open_columns].all()
    remedy = _larger_sample(suggested, is_beyond, method, plan)
    remedy += declared.advice(widest, 0 if is_beyond else suggested, output, plan)
    where = plan.in_cells(open_columns)
    return f"{declared.label} indices not converged at n = {plan.design.n}{where}: {reason}. {remedy}"


def _larger_sample(n: int, is_beyond: bool, method: str, plan: Plan) -> str:
    """`n` serves the columns that any n would, and `is_beyond` says whether there are others."""
    is_precision = plan.precision and method == plan.own_method
    if is_beyond:
        key = "[design] precision" if is_precision else "[analysis] tolerance"
        return f"No sample within the limits would reach that: quote the intervals, or raise {key}."
    if plan.design.method == "table":
        return f"Use about {n} rows."
    # With a precision, an n above max_n would be refused.
    text = f"Try max_n = {n}." if is_precision else f"Try n = {n}."
    if plan.precision and not is_precision:
        text += " Any max_n must be as large."
    if (held := plan.design.resized(n).peak_bytes) > max(_LARGE_BYTES, memory_limit()):
        return f"That needs {held / 1e9:,.0f} GB, more than this process may use: quote the intervals."
    runs = n * (plan.design.size // plan.design.n)
    if (size := 8 * runs * (plan.cells * plan.columns + len(plan.design.names))) > _LARGE_BYTES:
        text += f' Its runs take {size / 1e9:,.0f} GB, unless [store] keep = "summary".'
    return text


def _count(by_column: np.ndarray, plan: Plan) -> str:
    runs = by_column.reshape(plan.cells, -1).max(axis=1).sum()
    return f"{runs:,} of {plan.cells * plan.design.size:,} runs"


def _dropping(methods: Iterable[str]) -> set[str]:
    return {index_methods()[name].drops for name in methods}


def _example(found: Statistics, kind: int, output: Quantity, plan: Plan) -> str:
    column = int(np.argmax(found["infinite" if kind == _INFINITE else "failed"] > 0))
    position = np.unravel_index(
        column // plan.width(output), [len(each) for each in plan.grid.values()] or [1]
    )
    settings = {
        name: values[index] for (name, values), index in zip(plan.grid.items(), position, strict=False)
    }
    if kind == _INFINITE and output.sets:
        element = column % plan.width(output) // plan.length(output)
        places = np.unravel_index(element, [len(labels) for labels in output.sets.values()])
        settings |= {name: labels[at] for (name, labels), at in zip(output.sets.items(), places, strict=True)}
    settings |= offending_inputs(found, column, kind, plan)
    listed = ", ".join(f"{name} = {exact(value)}" for name, value in settings.items())
    return f", for example at {listed}" if listed else ""
