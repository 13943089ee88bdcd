"""What the posterior predicts for the observations, with their noise."""

from dataclasses import dataclass

import numpy as np

from sweep._errors import InputError
from sweep.engine._batches import Batches
from sweep.fitting._likelihood import Expectations
from sweep.fitting._noise import NOISES
from sweep.store._chunks import Arrays
from sweep.study._observing.observed import Observed, Rows
from sweep.study._plan import StudyPlan

_MOST_VALUES = 20_000_000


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

    @property
    def failed(self) -> int:
        return int(np.isnan(self.expected).all(axis=(1, 2)).sum())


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


def predict(
    study: StudyPlan, observed: Observed, is_forecast: bool, draws: Arrays, batches: Batches
) -> Prediction | None:
    rows, series = observed.future if is_forecast else observed.rows, study.observed.index(observed)
    if rows is None:
        return None
    total = len(next(iter(draws.values())))
    count = min(total, max(_MOST_VALUES // rows.values.size, 200))
    picked = {name: each[np.arange(count) * total // count] for name, each in draws.items()}
    try:
        found = batches(_Expecting(series, is_forecast), picked, count)  # type: ignore[arg-type]
    except InputError:
        if is_forecast and study.solver and rows.grid[-1] > study.solver.t_end:
            return None  # past t_end, where the model's own series may have ended
        raise
    rng = np.random.default_rng([study.seed, 1 << 20, series, is_forecast])
    mean, spread = found["mean"], found["spread"]
    is_known = ~np.isnan(mean + spread)
    with np.errstate(all="ignore"):
        noisy = NOISES[observed.table.dist].draw(
            np.where(is_known, mean, 1), np.where(is_known, spread, 1), rng
        )
    return Prediction(rows, mean, np.sort(np.where(is_known, noisy, np.nan), axis=0))
