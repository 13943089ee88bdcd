"""Partial rank correlation coefficients, from one regression of the output's ranks on all the inputs'."""

from collections.abc import Iterator, Mapping

import numpy as np

from kernels.reductions import ranks
from kernels.reductions.loops import LANES
from sweep.analysis._limits import Limits, normal_point
from sweep.analysis._method import RANDOM_DESIGNS, IndexMethod
from sweep.analysis._plan import Plan, Quantity, subsample
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate
from sweep.store._chunks import Arrays
from sweep.store._variables import Statistic, with_limits
from sweep.study._sampling.dependence import dependence_caution, dependent_inputs

_ROWS_FOR_VARIANCE = 2048
_SLICES = 10
_SHAPLEY = '`sweep report` ranks by Shapley effects, and [analysis] methods = ["shapley"] stores them'


class _Regression:
    """All that the regression needs of the inputs. Every cell and output shares it."""

    def __init__(self, sample: Sample, seed: int) -> None:
        self.regressors, self.freedom = _regressors(sample)
        self.jackknife = _jackknife(sample, subsample(sample.size, _ROWS_FOR_VARIANCE, seed))
        self.slices = _slices(self.regressors.scores)

    def scratch(self) -> ranks.RankScratch:
        (parameters, rows), few = self.regressors.scores.shape, self.jackknife.own.shape[1]
        return ranks.RankScratch(
            rows=np.empty((2, rows)),
            tie_ends=np.empty(rows, np.uint8),
            few_order=np.empty(few + 1, np.int64),
            few_values=np.empty(few + 1),
            few_rows=np.empty((4 + parameters, few)),
            slopes=np.empty(parameters),
            lanes=np.empty(LANES),
        )


def _lengths(sample: Sample) -> np.ndarray:
    return np.maximum(np.sqrt(np.square(sample.centred_ranks).sum(axis=1)), 0.5)


def _regressors(sample: Sample) -> tuple[ranks.Regressors, int]:
    """The inputs' ranks, and the degrees of freedom that they leave."""
    scores = sample.centred_ranks / _lengths(sample)[:, None]
    # Not a matrix product: BLAS starts threads of its own, and its rounding may depend on their number.
    correlation = np.einsum("in,jn->ij", scores, scores)
    inverse = np.linalg.pinv(correlation, rcond=1e-12, hermitian=True)
    projection = np.einsum("ij,ji->i", inverse, correlation)
    is_free = (projection >= 1 - 1e-6).view(np.uint8)
    return ranks.Regressors(scores, np.ascontiguousarray(inverse), is_free), sample.size - 1 - round(
        projection.sum()
    )


def _jackknife(sample: Sample, rows: np.ndarray) -> ranks.Jackknife:
    few, slot_of_row = sample.part(rows), np.full(sample.size, -1)
    slot_of_row[rows] = np.arange(len(rows))
    regressors, lengths = _regressors(few)[0], _lengths(few)
    with np.errstate(all="ignore"):
        mixing = regressors.inverse / np.sqrt(np.diag(regressors.inverse))[:, None]
    mixing = np.nan_to_num(mixing, posinf=0, neginf=0)
    own = np.einsum("jm,mn->jn", mixing, regressors.scores)
    shifts = few.middles(own)
    shifts /= -lengths[:, None]
    tie_ends = few.tie_ends.view(np.uint8)
    return ranks.Jackknife(slot_of_row, regressors, few.order, tie_ends, lengths, mixing, own, shifts)


def _slices(scores: np.ndarray) -> ranks.InputSlices:
    """Slices go by rank, so tied inputs stay together whatever the order of the rows."""
    count = int(np.clip(scores.shape[1] // 16, 3, _SLICES))
    of_row, counts, sums = np.empty(scores.shape, np.uint8), *np.empty((2, len(scores), count))
    for at, score in enumerate(scores):
        of_row[at] = (score - score.min()) * ((count - 1e-6) / (np.ptp(score) or 1))
        counts[at], sums[at] = np.bincount(of_row[at], None, count), np.bincount(of_row[at], score, count)
    return ranks.InputSlices(of_row, counts, sums / np.maximum(counts, 1))


def _measure(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Arrays:
    shared = sample.shared(_Regression, plan.design.seed)
    table = np.empty((len(values), len(sample.values), 5))
    ranks.correlate(
        values, values.argsort(), shared.regressors, shared.jackknife, shared.slices, table, shared.scratch()
    )
    return {"table": table, "sizes": np.full((len(values), 2), (sample.size, shared.freedom), float)}


def _estimate(measures: Arrays, obstacle: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from scipy.special import stdtr

    table, (size, freedom) = measures["table"], np.split(measures["sizes"], 2, axis=1)
    coefficients = table[..., ranks.COEFFICIENT]
    limits = _limits(table, size, freedom, plan)
    student = coefficients * np.sqrt(freedom / (1 - coefficients**2))
    found = {
        "prcc": coefficients,
        "prcc_low": limits.low,
        "prcc_high": limits.high,
        "prcc_p": 2 * stdtr(freedom, -abs(student)),
        "prcc_monotone": table[..., ranks.TURNS] != 1,
    }
    width = np.fmax.reduce(limits.high - limits.low, axis=1) / 2
    return Estimate(found, width, least_n=table.shape[1] + 12)


def _limits(table: np.ndarray, size: np.ndarray, freedom: np.ndarray, plan: Plan) -> Limits:
    # Few rows can hide the tails, so never claim more than Fisher's variance for normal data does.
    variance = np.fmax(table[..., ranks.VARIANCE] / freedom, 1 / np.maximum(freedom - 1, 1))
    margin = normal_point(plan.options.confidence) * np.sqrt(variance)
    # Ranks in a sample wander about the true ones, by up to 0.8 / n of their variance once a trend is
    # removed. That adds to the residual and pulls PRCC towards 0, so the outer limit allows for it.
    wander = 0.8 / size * (1 + np.square(table[..., ranks.SLOPE]).sum(axis=1, keepdims=True))
    measured, unexplained = np.arctanh(table[..., ranks.COEFFICIENT]), table[..., ranks.UNEXPLAINED]
    corrected = np.arcsinh(np.sinh(measured) / np.sqrt(np.maximum(1 - wander / unexplained**2, 0.25)))
    low, high = np.minimum(measured, corrected) - margin, np.maximum(measured, corrected) + margin
    return Limits(np.tanh(low), np.tanh(high))


def _findings(found: Mapping[str, np.ndarray], output: Quantity, plan: Plan) -> Iterator[str]:
    names = np.array(plan.design.names)
    if linked := dependent_inputs(plan.design):
        remedy = "Read the Shapley effects" if "shapley" in plan.methods(output) else _SHAPLEY
        yield f"{dependence_caution(linked)} {remedy}."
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
    measure=_measure,
    estimate=_estimate,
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
