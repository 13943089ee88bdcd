"""At a price for the outcome: the chance that each option is best, and what it is worth to know more.

The value of knowing one factor is by regression, as in Strong, Oakley and Brennan (2014). It needs only the
runs at hand, and no independence of the factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.analysis._plan import subsample
from sweep.analysis._streaming.sample import Sample, draw_numbers
from sweep.policy._cells import Box, StoredRuns
from sweep.policy._regression import Smoother
from sweep.policy._variables import described, mean_half_width
from sweep.study._plan import StudyPlan
from sweep.study._sampling.designs import Design

_FEWEST_DRAWS, _MOST_ROWS = 50, 2**16


@dataclass(frozen=True, eq=False)
class _Decision:
    """The options of one setting. Net benefits are taken against the option that is best on average."""

    runs: StoredRuns
    setting: dict[int, int]
    price: float

    def benefits(self) -> Iterator[tuple[Box, np.ndarray]]:
        """A row for each option in the box."""
        for box in self.runs.slabs(self.setting):
            values = self.runs.read(box)
            outcome = values["outcome"].reshape(-1, self.runs.size)
            with np.errstate(invalid="ignore"):
                loss = self.price * outcome if self.price else np.where(np.isnan(outcome), np.nan, 0)
                yield box, -loss - (values["cost"].reshape(outcome.shape) if "cost" in values else 0)

    def known_benefits(self) -> Iterator[np.ndarray]:
        """Without the options that never ran, or were never of any use."""
        for _, benefits in self.benefits():
            if len(known := benefits[(benefits > -np.inf).any(axis=1)]):
                yield known


@dataclass(frozen=True, eq=False)
class _Choice:
    is_usable: np.ndarray
    """For each sample, whether every option has a value."""
    chosen: np.ndarray | None
    """The benefits of the option that is best on average, unless some are infinite."""
    regret: np.ndarray


def value_of_information(
    runs: StoredRuns, option_axes: list[int], price: float, study: StudyPlan, unit: str
) -> xr.Dataset:
    design, confidence = study.design, study.analysis.confidence
    axes = [axis for axis in range(len(runs.shape)) if axis not in option_axes]
    dims, shape = tuple(runs.dims[axis] for axis in axes), tuple(runs.shape[axis] for axis in axes)
    decisions = {at: _Decision(runs, dict(zip(axes, at, strict=True)), price) for at in np.ndindex(shape)}
    chances, whole = np.full(runs.shape, np.nan), np.full((2, *shape), np.nan)
    choices = {at: _choose(decision, chances) for at, decision in decisions.items()}
    sample = _Draws(design) if design.parameters else None
    factors = design.factors[: len(design.factors) - design.has_chance]
    for at, choice in choices.items():
        if choice.chosen is not None and design.has_chance:
            # Chance cannot be learnt, so this is the value of knowing all the parameters and no more.
            whole[:, *at] = _partial_value(decisions[at], choice, sample, None, confidence) if sample else 0
        elif choice.chosen is not None:
            width = mean_half_width(choice.regret, sample.rows_each if sample else 1, confidence)
            whole[:, *at] = choice.regret.mean(), width
    left_out = np.reshape([(~choice.is_usable).sum() for choice in choices.values()], shape)
    variables = {
        "probability_best": described(runs.dims, chances, "probability of the highest net benefit"),
        "evpi": described(dims, whole[0], "expected value of perfect information", unit),
        "evpi_conf": described(dims, whole[1], "half-width of its confidence interval", unit),
        "undecided": described(dims, left_out, "samples left out, because some option has no net benefit"),
    }
    if design.has_chance:
        variables["evpi"].attrs["comment"] = (
            f"Of the parameters, and not of chance. By regression, which needs {_FEWEST_DRAWS} draws."
        )
    if sample is None:
        return xr.Dataset(variables)
    parts = np.full((2, *shape, len(factors)), np.nan)
    for index, factor in enumerate(factors):
        for at, choice in choices.items():
            # With one factor, or nothing to gain, there is nothing to estimate.
            if len(factors) == 1 or not whole[0, *at] > 0:
                parts[:, *at, index] = whole[:, *at]
            else:
                value, error = _partial_value(decisions[at], choice, sample, factor, confidence)
                parts[:, *at, index] = np.minimum(value, whole[0, *at]), error
    dims = (*dims, "factor")
    variables["evppi"] = described(dims, parts[0], "expected value of knowing one factor exactly", unit)
    variables["evppi_conf"] = described(dims, parts[1], "half-width of its confidence interval", unit)
    labels = described("factor", list(factors), "uncertain parameter or group")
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


def _choose(decision: _Decision, chances: np.ndarray) -> _Choice:
    """Fills in the chances of its options. Those that tie share a sample."""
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


class _Draws:
    """The rows on which to regress. Of a Sobol block only the first and the last share no values."""

    def __init__(self, design: Design) -> None:
        self._design = design
        if design.method == "sobol":
            firsts = np.arange(min(design.n, _MOST_ROWS // 2)) * design.block
            self.rows = np.column_stack([firsts, firsts + design.block - 1]).ravel()
        else:
            self.rows = subsample(design.size, _MOST_ROWS, design.seed)
        pieces = []
        for start in range(0, self.rows[-1] + 1, _MOST_ROWS):
            own = self.rows[(start <= self.rows) & (self.rows < start + _MOST_ROWS)] - start
            columns = design.rows(start, min(start + _MOST_ROWS, design.size))
            pieces.append([columns[name][own] for name in design.parameters])
        self._inputs = np.hstack(pieces)
        numbers = draw_numbers(Sample(self._inputs), design.method)
        self.copies = float(np.square(np.bincount(numbers)).sum() / len(numbers))
        self.rows_each = design.block * self.copies
        self._last: tuple[tuple[str | None, bytes], Smoother] | None = None

    def smoother(self, factor: str | None, kept: np.ndarray) -> Smoother:
        """In one factor, or for None in all the parameters."""
        if self._last is None or self._last[0] != (factor, kept.tobytes()):
            groups = np.array(self._design.groups or self._design.names)[: len(self._inputs)]
            members = groups == factor if factor else np.ones(len(groups), bool)
            smoother = Smoother(self._inputs[members][:, kept], kept.sum() / self.copies)
            self._last = (factor, kept.tobytes()), smoother
        return self._last[1]


def _partial_value(
    decision: _Decision, choice: _Choice, sample: _Draws, factor: str | None, confidence: float
) -> tuple[float, float]:
    """The mean of the best fitted benefit, less the best mean; and its half-width."""
    assert choice.chosen is not None
    kept = choice.is_usable[sample.rows]
    rows = sample.rows[kept]
    if len(rows) < _FEWEST_DRAWS * sample.copies:
        return np.nan, np.nan
    smoother, columns = sample.smoother(factor, kept), np.arange(len(rows))
    expected, gained, best_mean, ceiling = np.zeros(len(rows)), np.zeros(len(rows)), 0.0, 0.0
    for benefits in decision.known_benefits():
        gains = benefits[:, rows] - choice.chosen[rows]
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
