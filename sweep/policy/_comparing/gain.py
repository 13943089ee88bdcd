"""What drives a decision: the Shapley effects of the gain of the best option over the next."""

import math

import numpy as np
import xarray as xr

from sweep.analysis._method import FEWEST_KEPT_ROWS
from sweep.analysis._methods.shapley import METHOD, shapley_effects
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Goal, Verdict, judge
from sweep.policy._comparing.decisions import Decision, Decisions, RegressionRows
from sweep.policy._variables import described, flags, mean_of
from sweep.study._plan import StudyPlan
from sweep.study._sampling.designs import Design

MOST_SETTINGS = 16
"""Each takes up to a second, so a comparison with more has to be narrowed first."""
_EFFECTS = {
    "shapley": "Shapley effect on the gain of the best option over the next",
    "shapley_low": "its lower confidence limit",
    "shapley_high": "its upper confidence limit",
}


def gain_drivers(comparison: xr.Dataset, decisions: Decisions, study: StudyPlan, unit: str) -> xr.Dataset:
    """Explain each setting at one price: of several, the one at which information is worth most."""
    design, dims, shape = study.design, decisions.dims[1:], decisions.shape[1:]
    benefit = comparison["net_benefit"].transpose(*decisions.dims, ...)
    options = benefit.size // math.prod(decisions.shape)
    if not design.parameters or options < 2 or math.prod(shape) > MOST_SETTINGS:
        return xr.Dataset()
    sample, doubt = RegressionRows(design), comparison["evpi"].fillna(-1).values
    effects = {name: np.full((*shape, len(design.factors)), np.nan) for name in _EFFECTS}
    prices, gains, signs = np.empty(shape), np.empty(shape), np.zeros((*shape, options), np.int8)
    verdicts, suggested = np.empty(shape, np.int8), np.zeros(shape, int)
    for setting in np.ndindex(shape):
        # Where nothing is in doubt, the highest price gives the outcome most weight.
        at = (len(doubt) - 1 - int(doubt[::-1, *setting].argmax()), *setting)
        best, second = np.argsort(-benefit.values[at].ravel(), kind="stable")[:2]
        signs[setting][[best, second]] = 1, -1
        prices[setting], gain = decisions[at].price, _gain(decisions[at], best, second)
        gains[setting] = mean_of(gain)
        found, verdicts[setting], suggested[setting] = _effects(gain[sample.rows], sample, design, study)
        for name, values in found.items():
            effects[name][setting] = values

    variables = {
        "gain_sign": described(
            benefit.dims[1:], signs.reshape(benefit.shape[1:]), "1 for the best option, and -1 for the next"
        ).transpose(*decisions.runs.dims),
        "gain_price": described(dims, prices, "price at which the gain is explained", unit),
        "gain": described(dims, gains, "mean net benefit of the best option over the next", unit),
        "gain_verdict": flags(dims, verdicts, Verdict, "verdict on the Shapley effects of the gain"),
        "gain_suggested_n": described(dims, suggested, "n at which they should converge"),
    }
    learnable = len(design.factors) - design.has_dummy - design.has_chance
    for name, values in effects.items():
        variables[f"gain_{name}"] = described((*dims, "factor"), values[..., :learnable], _EFFECTS[name])
    if design.has_chance:
        variables["gain_chance"] = described(
            dims, effects["shapley"][..., -1], "share that is left to chance"
        )
    return xr.Dataset(variables)


def _gain(decision: Decision, best: int, second: int) -> np.ndarray:
    """The options are numbered in the order in which the decision yields them."""
    found: dict[int, np.ndarray] = {}
    start = 0
    for _, benefits in decision.benefits():
        found |= {k: benefits[k - start] for k in (best, second) if 0 <= k - start < len(benefits)}
        start += len(benefits)
    with np.errstate(invalid="ignore"):
        gain = found[best] - found[second]
        # What both options share may dwarf their difference, and its rounding is no variation.
        is_constant = np.isfinite(gain).all() and np.ptp(gain) <= 1e-13 * abs(found[best]).max()
    return np.full_like(gain, gain[0]) if is_constant else gain


def _effects(
    gain: np.ndarray, sample: RegressionRows, design: Design, study: StudyPlan
) -> tuple[dict[str, np.ndarray], int, int]:
    """Return the effects, their verdict and the suggested n. Failed runs are treated as for any index."""
    options, kept = study.analysis, np.isfinite(gain)
    if not kept.any() or not (kept.all() or options.drop_failed):
        return {}, Verdict.FAILED_RUNS if np.isnan(gain).any() else Verdict.INFINITE_VALUES, 0
    if not np.ptp(gain[kept]):
        return {}, Verdict.CONSTANT, 0
    if kept.sum() < (fewest := METHOD.fewest_rows(len(design.parameters))):
        return {}, Verdict.NOT_CONVERGED, 4 * fewest
    found = shapley_effects(Sample(sample.inputs[:, kept]), gain[None, kept], design, options.confidence)
    largest = FEWEST_KEPT_ROWS // (2 if design.method == "sobol" else 1)
    judged = judge(found, np.array([Verdict.CONVERGED]), Goal(design.n, options.tolerance, largest))
    effects = {name: values[0] for name, values in found.values.items()}
    return effects, int(judged["verdict"][0]), int(judged["suggested_n"][0])
