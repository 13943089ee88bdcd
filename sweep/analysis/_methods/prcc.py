"""Partial rank correlation coefficients, from one regression of the output's ranks on all the inputs'."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sweep.analysis._limits import Limits, normal_point
from sweep.analysis._method import RANDOM_DESIGNS, IndexMethod
from sweep.analysis._plan import Plan, Quantity, subsample
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate
from sweep.store._variables import Statistic, with_limits

# Scores have length 1, and swapping two neighbours among a million ranks leaves a residual of 5e-9.
_ROUNDING = 1e-11
_ROWS_FOR_VARIANCE = 2048
_SLICES = 10
_TURN_IN_STANDARD_ERRORS = 3.5
_TURN_IN_STANDARD_DEVIATIONS = 0.1


@dataclass(frozen=True)
class _Fit:
    inverse: np.ndarray
    """Of the inputs' rank correlations."""
    slopes: np.ndarray
    residual: np.ndarray
    unexplained: np.ndarray
    coefficients: np.ndarray
    freedom: int


def prcc(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from scipy.special import stdtr

    outputs = Sample(values)
    fit = _fit(sample, outputs)
    limits = _limits(fit, sample, outputs, plan)
    student = fit.coefficients * np.sqrt(fit.freedom / (1 - fit.coefficients**2))
    found = {
        "prcc": fit.coefficients,
        "prcc_low": limits.low,
        "prcc_high": limits.high,
        "prcc_p": 2 * stdtr(fit.freedom, -abs(student)),
        "prcc_monotone": ~_turns(sample, fit),
    }
    width = np.fmax.reduce(limits.high - limits.low, axis=1) / 2
    return Estimate(found, width, least_n=len(sample.values) + 12)


def _fit(inputs: Sample, outputs: Sample) -> _Fit:
    inverse = np.linalg.pinv(inputs.correlation, rcond=1e-12, hermitian=True)
    projection = np.einsum("ij,ji->i", inverse, inputs.correlation)
    simple = np.stack([(outputs.scores * each).sum(axis=1) for each in inputs.scores], axis=1)
    slopes = (simple[:, None, :] * inverse).sum(axis=2)
    residual = outputs.scores.copy()
    for slope, each in zip(slopes.T, inputs.scores, strict=True):
        residual -= slope[:, None] * each
    unexplained = np.sqrt(np.square(residual).sum(axis=1, keepdims=True))

    explained = slopes / np.sqrt(np.diag(inverse))
    perfect = np.where(abs(explained) > _ROUNDING, np.sign(explained), 0)
    coefficients = np.where(unexplained < _ROUNDING, perfect, explained / np.hypot(explained, unexplained))
    # An input that is constant, or whose ranks follow from the others', has no effect of its own.
    coefficients[:, projection < 1 - 1e-6] = np.nan
    coefficients[~outputs.scores.any(axis=1)] = np.nan
    return _Fit(
        inverse, slopes, residual, unexplained, coefficients, inputs.size - 1 - round(projection.sum())
    )


def _limits(fit: _Fit, inputs: Sample, outputs: Sample, plan: Plan) -> Limits:
    rows = subsample(inputs.size, _ROWS_FOR_VARIANCE, plan.design.seed)
    variance = _variance_per_row(inputs.part(rows), outputs.part(rows)) / fit.freedom
    # Few rows can hide the tails, so never claim more than Fisher's variance for normal data does.
    margin = normal_point(plan.options.confidence) * np.sqrt(np.fmax(variance, 1 / max(fit.freedom - 1, 1)))
    # Ranks in a sample wander about the true ones, by up to 0.8 / n of their variance once a trend is
    # removed. That adds to the residual and pulls PRCC towards 0, so the outer limit allows for it.
    wander = 0.8 / inputs.size * (1 + np.square(fit.slopes).sum(axis=1, keepdims=True))
    measured = np.arctanh(fit.coefficients)
    corrected = np.arcsinh(np.sinh(measured) / np.sqrt(np.maximum(1 - wander / fit.unexplained**2, 0.25)))
    low, high = np.minimum(measured, corrected) - margin, np.maximum(measured, corrected) + margin
    return Limits(np.tanh(low), np.tanh(high))


def _variance_per_row(inputs: Sample, outputs: Sample) -> np.ndarray:
    """The variance of arctanh(PRCC) times n, from the influence of each row (the infinitesimal jackknife).

    Fisher's formula assumes normal residuals. Those of a smooth model are far from it, and its
    intervals then cover about 65% of the time. With u the part of an input that the others do not
    explain, e the residual, r the coefficient and c = sqrt(1 - r^2), a row acts directly through
    r (u^2 - e^2) / 2 + c u e, and by shifting ranks through (c e + r u).du + (c u - r e).de.
    """
    fit = _fit(inputs, outputs)
    mixing = np.nan_to_num(fit.inverse / np.sqrt(np.diag(fit.inverse))[:, None], posinf=0, neginf=0)
    own = np.einsum("jm,mn->jn", mixing, inputs.scores)
    residual = (fit.residual / fit.unexplained)[:, None]
    slopes = (fit.slopes / fit.unexplained)[:, None]
    r = fit.coefficients[..., None]
    c = np.sqrt(1 - r**2)

    influence = r * (own**2 - residual**2) / 2 + c * own * residual
    influence += np.einsum("cjm,cmn->cjn", c * mixing + r * slopes, inputs.score_shifts(residual))
    influence += np.einsum("cjm,jmn->cjn", r * mixing - c * slopes, inputs.score_shifts(own[:, None]))
    through_output = (c * own - r * residual) / fit.unexplained[..., None]
    influence += outputs.score_shifts(through_output.swapaxes(0, 1)).swapaxes(0, 1)
    return np.square(influence).sum(axis=2) * inputs.size


def _turns(sample: Sample, fit: _Fit) -> np.ndarray:
    """Whether the output, less the other inputs' trends, clearly both rises and falls along each input."""
    residual, slopes = fit.residual, fit.slopes
    slices = int(np.clip(sample.size // 16, 3, _SLICES))
    squares = np.square(residual).sum(axis=1)
    turns = np.zeros(slopes.shape, dtype=bool)
    for index, score in enumerate(sample.scores):
        # Slices go by rank, so tied inputs stay together whatever the order of the rows.
        slice_of_row = ((score - score.min()) * ((slices - 1e-6) / (np.ptp(score) or 1))).astype(np.intp)
        counts = np.bincount(slice_of_row)
        trend = np.bincount(slice_of_row, score)[counts > 0] / counts[counts > 0]
        labels = slice_of_row + len(counts) * np.arange(len(residual))[:, None]
        sums = np.bincount(labels.ravel(), residual.ravel()).reshape(len(residual), -1)
        sums, counts = np.compress(counts > 0, sums, axis=1), counts[counts > 0]
        within = squares - (sums**2 / counts).sum(axis=1)
        noise = np.sqrt(np.maximum(within, 0) / max(sample.size - len(counts) - len(slopes.T), 1))
        means = sums / counts + slopes[:, index, None] * trend
        rise = means[:, None, :] - means[:, :, None]
        needed = np.maximum(
            _TURN_IN_STANDARD_ERRORS * noise[:, None, None] * np.sqrt(1 / counts + 1 / counts[:, None]),
            _TURN_IN_STANDARD_DEVIATIONS / np.sqrt(sample.size),
        )
        turns[:, index] = np.triu(rise > needed).any(axis=(1, 2)) & np.triu(-rise > needed).any(axis=(1, 2))
    return turns


def _findings(found: Mapping[str, np.ndarray], output: Quantity, plan: Plan) -> Iterator[str]:
    names = np.array(plan.design.names)
    turning = (found["prcc_monotone"] == 0) & ~found["is_minor"][:, None]
    if turning.any():
        yield (
            f"the response to {', '.join(names[turning.any(axis=0)])} is not monotone"
            f"{plan.in_cells(turning.any(axis=1))}, so PRCC understates the effect. "
            + _alternative(output, plan)
        )
    computed = found["prcc"][np.isfinite(found["prcc"]).any(axis=1)]
    if np.isnan(computed).any():
        yield (
            f"PRCC is NaN for {', '.join(names[np.isnan(computed).any(axis=0)])}, "
            "whose ranks are constant or follow from the other parameters'."
        )


def _alternative(output: Quantity, plan: Plan) -> str:
    """A Sobol design cannot take dependent inputs, and PAWN skips series."""
    pawn = '[analysis] methods = ["pawn"]' + (" on an output such as at(e, time)" if output.is_series else "")
    if plan.design.method == "sobol":
        return "Read the Sobol indices instead."
    is_independent = plan.design.method == "lhs" and not plan.design.correlated
    return f"Use a Sobol design, or {pawn}." if is_independent else f"Use {pawn}."


METHOD = IndexMethod(
    name="prcc",
    estimate=prcc,
    variables=(
        *with_limits(Statistic("prcc", "partial rank correlation with {}", ("parameter",))),
        Statistic("prcc_p", "p-value of the partial rank correlation with {}", ("parameter",)),
        Statistic(
            "prcc_monotone",
            "whether the response of {} looks monotone",
            ("parameter",),
            dtype="int8",
            flags=("rises_and_falls", "no_turn_found"),
        ),
    ),
    designs=RANDOM_DESIGNS,
    default_for=("lhs", "table"),
    on_ranks=True,
    fewest_rows=lambda parameters: parameters + 3,
    label="PRCC",
    title="partial rank correlations",
    index="partial rank correlation",
    caption="Near 1 or −1, the output follows the parameter closely once the others are allowed for. "
    "Black lines are confidence intervals.",
    findings=_findings,
    ranked_by="prcc",
    columns=("prcc", "prcc_low", "prcc_high", "prcc_p"),
    monotone="prcc_monotone",
    is_signed=True,
)
