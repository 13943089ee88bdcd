"""What the posterior predicts for the observations, with their noise."""

from dataclasses import dataclass

import numpy as np

from sweep._errors import InputError
from sweep.engine._batches import Batches
from sweep.fitting._likelihood import Expectation, Expectations
from sweep.fitting._noise import NOISES
from sweep.store._chunks import Arrays
from sweep.study._observing.observed import Observed, Rows
from sweep.study._plan import StudyPlan

_MOST_VALUES, _FEWEST_DRAWS = 20_000_000, 200


@dataclass(frozen=True, eq=False)
class Prediction:
    rows: Rows
    expected: np.ndarray  # (draws, elements, rows); NaN where a draw's run failed
    simulated: np.ndarray  # the same with noise, each value sorted along the draws

    def quantiles(self, shares: np.ndarray, with_noise: bool = True) -> np.ndarray:
        """(shares, elements, rows), over the runs that succeeded."""
        ordered = self.simulated if with_noise else np.sort(self.expected, axis=0)
        position = np.multiply.outer(shares, np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0))
        below, above = (np.take_along_axis(ordered, f(position).astype(int), 0) for f in (np.floor, np.ceil))
        return below + (position % 1) * (above - below)

    def score(self) -> float:
        """The mean continuous ranked probability score of the held-out values (Gneiting and Raftery 2007)."""
        is_scored = self._is_scored
        simulated, seen = self.simulated[:, is_scored], self.rows.values[is_scored]
        counts, ranks = (~np.isnan(simulated)).sum(axis=0), np.arange(len(simulated))[:, None]
        with np.errstate(all="ignore"):
            errors = np.nansum(abs(simulated - seen), axis=0) / counts
            return float(
                np.mean(errors - np.nansum((2 * ranks + 1 - counts) * simulated, axis=0) / counts**2)
            )

    def naive_score(self) -> float:
        """The same score for repeating the last fitted value, which is that forecast's mean error."""
        last = last_fitted(self.rows.values, self.rows.held_out)
        return float(abs(self.rows.values - last[:, None])[self._is_scored].mean())

    @property
    def has_scores(self) -> bool:
        return bool(self._is_scored.any())

    @property
    def _is_scored(self) -> np.ndarray:
        """Both forecasts are judged on the same values, so an element needs a fitted one."""
        last = last_fitted(self.rows.values, self.rows.held_out)
        return self.rows.held_out & ~np.isnan(self.rows.values + last[:, None])

    @property
    def failed(self) -> int:
        return int(np.isnan(self.expected).all(axis=(1, 2)).sum())


def last_fitted(values: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """Return the last fitted value of each element, or NaN."""
    fitted = np.where(held_out, np.nan, values)[..., ::-1]
    return np.take_along_axis(fitted, np.argmax(~np.isnan(fitted), axis=-1)[..., None], -1)[..., 0]


@dataclass(frozen=True)
class _Expecting:
    """A recipe for batches."""

    series: int
    is_forecast: bool

    def __call__(self, study: StudyPlan) -> object:
        observed = study.observed[self.series]
        rows = observed.future if self.is_forecast else observed.rows
        assert rows
        expectations = Expectations(study, [(observed, rows)])

        def expect(values: Arrays, count: int) -> Arrays:
            found = expectations(values, count)[0][0]
            shape = (count, *rows.values.shape)
            return {name: np.broadcast_to(array, shape) for name, array in vars(found).items()}

        return expect


def predicted_draws(rows: Rows, draws: int) -> int:
    """How many of the draws are run for a prediction."""
    return min(draws, max(_MOST_VALUES // rows.values.size, _FEWEST_DRAWS))


def predict(
    study: StudyPlan, observed: Observed, is_forecast: bool, draws: Arrays, batches: Batches
) -> Prediction | None:
    """Predict the rows within the run, or those after them. There may be none of the latter."""
    rows, series = observed.future if is_forecast else observed.rows, study.observed.index(observed)
    if rows is None:
        return None
    if is_forecast and any(rows.end > walk.times[-1] for walk in study.source.walks):
        return None  # a walk that stood still would make the band too narrow
    total = len(next(iter(draws.values())))
    count = predicted_draws(rows, total)
    picked = {name: each[np.arange(count) * total // count] for name, each in draws.items()}
    try:
        found = batches(_Expecting(series, is_forecast), picked, count)  # type: ignore[arg-type]
    except InputError:
        if is_forecast and study.solver and rows.end > study.solver.t_end:
            return None  # past t_end, where the model's own series may have ended
        raise
    rng = np.random.default_rng([study.seed, 1 << 20, series, is_forecast])
    noisy = with_noise(observed, Expectation(**found), rng)
    return Prediction(rows, found["mean"], np.sort(noisy, axis=0))


def with_noise(observed: Observed, expected: Expectation, rng: np.random.Generator) -> np.ndarray:
    """Simulated observations, which are NaN where a run failed."""
    mean, spread = np.broadcast_arrays(expected.mean, expected.spread)
    is_known = ~np.isnan(mean + spread)
    with np.errstate(all="ignore"):
        noisy = NOISES[observed.table.dist].draw(
            np.where(is_known, mean, 1), np.where(is_known, spread, 1), rng
        )
    return np.where(is_known, noisy, np.nan)
