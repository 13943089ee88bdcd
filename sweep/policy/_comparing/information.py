"""The chance that each option is best at a price, and what it is worth to know more.

The value of knowing one factor is by regression, as in Strong, Oakley and Brennan (2014). It needs only the
runs at hand, and no independence of the factors.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.policy._comparing.decisions import Decision, Decisions, RegressionRows
from sweep.policy._variables import described, mean_half_width
from sweep.study._plan import StudyPlan

_FEWEST_DRAWS = 50


@dataclass(frozen=True, eq=False)
class _Choice:
    is_usable: np.ndarray
    """For each sample, whether every option has a value."""
    chosen: np.ndarray | None
    """The benefits of the option that is best on average, unless some are infinite."""
    regret: np.ndarray


def value_of_information(decisions: Decisions, study: StudyPlan, unit: str) -> xr.Dataset:
    """Every variable has the prices as its first dimension."""
    design, confidence, runs = study.design, study.analysis.confidence, decisions.runs
    sample = RegressionRows(design) if design.parameters else None
    factors = design.factors[: len(design.factors) - design.has_dummy - design.has_chance]
    chances = np.full((len(decisions.prices), *runs.shape), np.nan)
    whole, whole_conf = np.full((2, *decisions.shape), np.nan)
    left_out = np.zeros(decisions.shape, int)
    choices = {}
    for at, decision in decisions.items():
        choice = _choose(decision, chances[at[0]])
        left_out[at] = (~choice.is_usable).sum()
        if choice.chosen is None:
            continue
        if sample:  # Only the regression's rows are kept, as there may be many prices.
            choices[at] = np.where(choice.is_usable, choice.chosen, np.nan)[sample.rows]
        if design.has_chance:
            # Chance cannot be learnt, so this is the value of knowing all the parameters and no more.
            known = _partial_value(decision, choices[at], sample, None, confidence) if sample else (0, 0)
            whole[at], whole_conf[at] = known
        else:
            width = mean_half_width(choice.regret, sample.rows_each if sample else 1, confidence)
            whole[at], whole_conf[at] = choice.regret.mean(), width
    dims = decisions.dims
    variables = {
        "probability_best": described(
            (dims[0], *runs.dims), chances, "probability of the highest net benefit"
        ),
        "evpi": described(dims, whole, "expected value of perfect information", unit),
        "evpi_conf": described(dims, whole_conf, "half-width of its confidence interval", unit),
        "undecided": described(dims, left_out, "samples left out, because some option has no net benefit"),
    }
    if design.has_chance:
        variables["evpi"].attrs["comment"] = (
            f"Of the parameters, and not of chance. By regression, which needs {_FEWEST_DRAWS} draws."
        )
    if sample is None:
        return xr.Dataset(variables)
    parts, parts_conf = np.full((2, *decisions.shape, len(factors)), np.nan)
    for index, factor in enumerate(factors):
        for at, decision in decisions.items():
            # With one factor, or nothing to gain, there is nothing to estimate.
            if len(factors) == 1 or not whole[at] > 0:
                parts[at][index], parts_conf[at][index] = whole[at], whole_conf[at]
            else:
                value, error = _partial_value(decision, choices[at], sample, factor, confidence)
                parts[at][index], parts_conf[at][index] = np.minimum(value, whole[at]), error
    dims = (*dims, "factor")
    variables["evppi"] = described(dims, parts, "expected value of knowing one factor exactly", unit)
    variables["evppi_conf"] = described(dims, parts_conf, "half-width of its confidence interval", unit)
    labels = described("factor", list(factors), "uncertain parameter or group")
    declared = study.specification.parameters
    descriptions = {name: declared[name].description for name in factors if name in declared}
    labels.attrs["descriptions"] = json.dumps({name: text for name, text in descriptions.items() if text})
    return xr.Dataset(variables, {"factor": labels})


def information_cautions(comparison: xr.Dataset) -> Iterator[str]:
    if "evpi" not in comparison:
        return
    if (left_out := int(comparison["undecided"].max())) > comparison["unpaired"].max():
        yield (
            f"the chance of being best and the value of information leave out {left_out:,} samples, in which "
            "some option has no net benefit. That can bias them; see `undecided`."
        )
    if "evppi" in comparison and (comparison["evppi"].isnull() & comparison["evpi"].notnull()).any():
        yield f"`evppi` is NaN, as its regression needs {_FEWEST_DRAWS} different draws. Use a larger sample."


def _choose(decision: Decision, chances: np.ndarray) -> _Choice:
    """Find the best option, and fill in each one's chance of being best. Those that tie share a sample."""
    size = decision.runs.size
    top, winners, is_finite = np.full(size, -np.inf), np.zeros(size), np.ones(size, dtype=bool)
    for benefits in decision.known_benefits():
        best = np.maximum(top, benefits.max(axis=0))
        top, winners = best, winners * (top == best) + (benefits == best).sum(axis=0)
        is_finite &= np.isfinite(benefits).all(axis=0)
    is_usable = ~np.isnan(top) & (winners > 0)
    if not is_usable.any():
        return _Choice(is_usable, None, top)
    top, winners, chosen, highest = top[is_usable], winners[is_usable], None, -np.inf
    for box, benefits in decision.benefits():
        usable = benefits[:, is_usable]
        shares = (
            ((usable == top) & (benefits > -np.inf).any(axis=1, keepdims=True)) @ (1 / winners) / len(top)
        )
        chances[box] = np.where(np.isnan(usable).all(axis=1), np.nan, shares).reshape(chances[box].shape)
        if is_finite[is_usable].all():
            means = np.nan_to_num(usable.mean(axis=1), nan=-np.inf, neginf=-np.inf)
            if means.max() > highest:
                chosen, highest = benefits[means.argmax()].copy(), means.max()
    return _Choice(is_usable, chosen, top if chosen is None else top - chosen[is_usable])


def _partial_value(
    decision: Decision, chosen: np.ndarray, sample: RegressionRows, factor: str | None, confidence: float
) -> tuple[float, float]:
    """Return the mean of the best fitted benefit less the best mean, and its half-width.

    `chosen` holds the best option's benefits in the regression's rows, and NaN in those that are left out.
    """
    kept = ~np.isnan(chosen)
    rows = sample.rows[kept]
    if len(rows) < _FEWEST_DRAWS * sample.copies:
        return np.nan, np.nan
    smoother, columns = sample.smoother(factor, kept), np.arange(len(rows))
    expected, gained, best_mean, ceiling = np.zeros(len(rows)), np.zeros(len(rows)), 0.0, 0.0
    for benefits in decision.known_benefits():
        gains = benefits[:, rows] - chosen[kept]
        fitted = smoother.fit(gains)
        best = fitted.argmax(axis=0), columns
        gained = np.where(fitted[best] > expected, gains[best], gained)
        expected, best_mean = np.maximum(expected, fitted[best]), max(best_mean, gains.mean(axis=1).max())
        errors = mean_half_width(gains - fitted, sample.copies, confidence)
        ceiling = max(ceiling, np.maximum(fitted + errors[:, None], 0).mean(axis=1).max())
    # To first order the error is that of the mean gain from following the fit. That misses an option which
    # the fit leaves just short of the best.
    width = max(float(mean_half_width(gained, sample.copies, confidence)), ceiling - expected.mean())
    return max(expected.mean() - best_mean, 0), width
