"""The two methods of a fit: draws from the posterior, and the best values with their intervals."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from sweep._words import listed
from sweep.engine._batches import Batches
from sweep.engine._progress import Progress
from sweep.fitting._best import Chart, Summit, search, top_above
from sweep.fitting._climbing import Tops, climb, is_past
from sweep.fitting._diagnostics import OUT_OF_TIME, parameter_cautions, peak_cautions, sampling_cautions
from sweep.fitting._profile import Ends, curves, holding, interval_ends
from sweep.fitting._result import LOG_LIKELIHOOD, FitEstimates, profiled_names
from sweep.fitting._sampling.mixing import effective_size
from sweep.fitting._sampling.rounds import Rounds
from sweep.fitting._sampling.sampler import sample
from sweep.fitting._sampling.sizes import Sizes
from sweep.fitting._target import FitTarget
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan

_REPLICATES = 8
_HIGHER = 0.01  # in the log-likelihood, by which a profile shows that a top was none
_MOST_RESTARTS = 4
_MOST_PROFILED_OUTPUTS = 16


def _outputs(study: StudyPlan) -> Callable[[Arrays, int], Arrays]:
    """A recipe for batches."""

    def compute(values: Arrays, count: int) -> Arrays:
        batch = study.evaluator(values, count)
        found = {name: output.gathered(batch.values) for name, output in study.stored_outputs.items()}
        return found | {"status": batch.status}

    return compute


@dataclass(frozen=True, eq=False)
class Estimation:
    """A fit under way. Each of its two methods is called once."""

    study: StudyPlan
    target: FitTarget
    batches: Batches
    progress: Progress
    deadline: float
    found: FitEstimates = field(default_factory=lambda: FitEstimates(defaultdict(dict)))

    def posterior(self, checkpoint: Checkpoint | None) -> FitEstimates:
        study, found, prior = self.study, self.found, self.target.prior
        sizes = Sizes(len(prior.axes), study.file.fit.draws)
        sampled = sample(Rounds(self.target, sizes, study.seed, self.progress, checkpoint, self.deadline))
        states, chain = sampled.thinned(sizes.draws)
        found.draws, found.replicate = prior.values(states[:-2]), chain * _REPLICATES // (chain[-1] + 1)
        found.has_converged, found.ran_out_of_time = sampled.has_converged, sampled.ran_out_of_time
        found.numbers |= {"log_evidence": sampled.log_evidence, "log_evidence_error": sampled.evidence_error}
        found.cautions += sampling_cautions(sampled, [*prior.axes])
        found.cautions += peak_cautions(sampled, found.draws, prior)
        if sampled.power == 1:
            found.cautions += parameter_cautions(found.draws, prior, study.source.walks)

        self.progress.report("climbing to the mode")
        chart, deadline = Chart(prior, found.draws), self.deadline if sampled.ran_out_of_time else math.inf
        mode, best = (
            top_above(chart, self.target, found.draws, states[-1], each, deadline) for each in (True, False)
        )
        if profiled := profiled_names(study):
            best = self._with_intervals(chart, best, profiled, self.deadline)[0]
        self._store_point("mode", chart.values(mode.points[:1].T))
        self._store_point("best", chart.values(best.points[:1].T))

        runs = self.batches(_outputs, found.draws, sizes.draws)
        found.failed = int(np.count_nonzero(runs.pop("status")))
        for name, draws in (found.draws | runs | {LOG_LIKELIHOOD: states[-1]}).items():
            with np.errstate(invalid="ignore"):
                found.statistics[name] |= {
                    "": draws,
                    "mean": draws.mean(axis=0),
                    "sd": draws.std(axis=0, ddof=1),
                    "quantile": _quantiles(draws, sorted({*study.analysis.quantiles})),
                    "ess": effective_size(draws, chain),
                }
        return found

    def best(self) -> FitEstimates:
        found, chart = self.found, Chart(self.target.prior)
        self.progress.report("climbing from many starts")
        summit = search(chart, self.target, self.study.seed, self.deadline)
        found.has_converged = True
        tops, ends = self._with_intervals(chart, summit.tops, self.study.design.names, self.deadline)
        top = chart.values(tops.points[:1].T)
        found.failed = self._store_point("best", top)
        self._store_output_intervals(chart, tops, ends)
        found.numbers["aic"] = 2 * len(top) - 2 * float(tops.heights[0])
        found.draws = {name: each.repeat(self.study.file.fit.draws) for name, each in top.items()}
        for fault in _search_faults(summit, tops):
            self._doubt(fault)
        return found

    def _doubt(self, fault: str) -> None:
        """Mark the fit as not converged. Only the first reason is given."""
        found, is_late = self.found, is_past(self.deadline)
        if found.has_converged:
            remedy = "Narrow the ranges in [uncertain], or fix parameters that the data cannot tell apart."
            if is_late:
                remedy = OUT_OF_TIME if found.replicate is not None else "It was stopped by max_time."
            found.cautions.insert(0, f"the fit has not converged: {fault}. {remedy}")
            found.has_converged, found.ran_out_of_time = False, is_late and found.replicate is not None

    def _store_point(self, statistic: str, values: Arrays) -> int:
        """Store one parameter set, with its outputs and likelihood. Gives 1 if its outputs failed."""
        runs = self.batches(_outputs, values, 1)
        status, height = runs.pop("status"), self.target.likelihood(values, 1)["log_likelihood"]
        for name, each in (values | runs | {LOG_LIKELIHOOD: height}).items():
            self.found.statistics[name][statistic] = each[0]
        return int(status[0] != 0)

    @property
    def _root(self) -> float:
        """The half-width of an interval in standard errors, if the likelihood were normal."""
        return float(ndtri(0.5 + self.study.analysis.confidence / 2))

    def _with_intervals(
        self, chart: Chart, tops: Tops, names: Sequence[str], deadline: float
    ) -> tuple[Tops, Ends]:
        """Store the profiles of these parameters. They may lead to a higher top, which then comes first."""
        self.progress.report("following the profiles of the likelihood")
        terrain, is_free = chart.terrain(self.target, with_prior=False), chart.prior.is_continuous
        axes = np.array([self.study.design.names.index(name) for name in names])
        for _ in range(_MOST_RESTARTS):
            ends = interval_ends(terrain, tops, axes, is_free, self._root, deadline)
            if is_top := ends.highest.heights[0] < tops.heights[0] + _HIGHER:
                break
            tops = Tops.joined([climb(terrain, ends.highest.points, is_free, deadline=deadline), tops])
        if not is_top:
            self._doubt("the profiles keep leading to higher likelihoods")
        if not ends.is_found.all():
            lost = [name for name, each in zip(names, ends.is_found, strict=True) if not each.all()]
            self._doubt(f"the interval of {listed(lost)} was not found")
        for name, axis, points, is_found in zip(names, axes, ends.points, ends.is_found, strict=True):
            low, high = np.where(is_found, chart.columns(points.T)[axis], np.nan)
            self.found.statistics[name] |= {"best_low": low, "best_high": high}
        self.found.cautions += _limit_cautions(names, ends)
        if wanted := [names.index(name) for name in profiled_names(self.study)]:
            along = curves(terrain, tops.points[0], ends[wanted], axes[wanted], is_free, deadline)
            columns = chart.columns(along.points.T).reshape(len(is_free), len(wanted), -1)
            heights = np.where(along.has_settled, along.heights, np.nan).reshape(len(wanted), -1)
            for row, at in enumerate(wanted):
                self.found.statistics[names[at]] |= {
                    "profile": heights[row],
                    "profile_at": columns[axes[at], row],
                }
        return tops, ends

    def _store_output_intervals(self, chart: Chart, tops: Tops, ends: Ends) -> None:
        """Store the intervals of the first outputs that are no series."""
        names = [name for name, each in self.study.stored_outputs.items() if not each.is_series]
        left = _MOST_PROFILED_OUTPUTS
        for name in names:
            statistics = self.found.statistics[name]
            if (left := left - np.size(statistics["best"])) < 0:
                break
            limits = [
                self._output_interval(chart, tops, ends, name, at)
                for at in range(np.size(statistics["best"]))
            ]
            low, high = np.transpose(limits).reshape(2, *np.shape(statistics["best"]))
            statistics |= {"best_low": low, "best_high": high}
            if np.isnan(low).any():
                self.found.cautions.append(f"the interval of the output {name} was not found, and is NaN.")

    def _output_interval(self, chart: Chart, tops: Tops, ends: Ends, name: str, element: int) -> np.ndarray:
        """Find the least and greatest value of an output over the likely parameter sets."""

        def output(values: Arrays, count: int) -> np.ndarray:
            return self.batches(_outputs, values, count)[name].reshape(count, -1)[:, element]

        def at(points: np.ndarray) -> np.ndarray:
            return output(chart.values(points.T), len(points))

        self.progress.report(f"following the profile of {name}")
        tops = tops[tops.heights > tops.heights[0] - self._root**2 / 2]
        values = at(tops.points)
        known = np.r_[values, at(np.vstack(list(ends.points)))]
        if not np.isfinite(known).all():
            return np.full(2, np.nan)
        if np.ptp(known) > 1e-9 * abs(values[0]):
            # The penalty has to be tight on the nearer side too.
            sides = np.array([values[0] - known.min(), known.max() - values[0]])
            spread = max(sides.min(), 0.01 * sides.max()) / self._root
            terrain = holding(chart.terrain(self.target, with_prior=False), output, spread)
            starts = Tops(np.column_stack([tops.points, values]), tops.heights, tops.has_settled)
            is_free = np.ones(starts.points.shape[1], bool)
            own = interval_ends(
                terrain, starts, np.flatnonzero(is_free)[-1:], is_free, self._root, self.deadline
            )
            if not own.is_found.all():
                return np.full(2, np.nan)
            known = np.r_[known, at(own.points[0, :, :-1])]
        return np.array([known.min(), known.max()])


def _search_faults(summit: Summit, tops: Tops) -> Iterator[str]:
    if not tops.has_settled[0]:
        yield "the likelihood was still rising"
    if not summit.is_confirmed:
        starts = len(summit.tops.heights)
        yield f"only {summit.confirmations} of {starts} starts reached the top, so a higher may exist"


def _limit_cautions(names: Sequence[str], ends: Ends) -> Iterator[str]:
    for side, reaches in zip(("lower", "upper"), ends.is_at_limit.T, strict=True):
        if reaches.any():
            open_ended = listed([name for name, each in zip(names, reaches, strict=True) if each], 20)
            yield (
                f"the data set no {side} limit to {open_ended}: the interval ends only because the range in "
                "[uncertain] does."
            )


def _quantiles(draws: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Between two infinite draws there is nothing to interpolate, so the nearest is taken."""
    return np.quantile(draws, shares, axis=0, method="linear" if np.isfinite(draws).all() else "nearest")
