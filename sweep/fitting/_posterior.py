"""The prior and the likelihood together, for a sampler of the user's own."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sweep._errors import Place, SweepWarning
from sweep.engine._run import StudySource, load_study
from sweep.fitting._likelihood import Likelihood
from sweep.fitting._prior import Prior
from sweep.study._plan import StudyPlan


def fitted_study(source: StudySource) -> StudyPlan:
    study = load_study(source)
    if not study.observed:
        raise Place(study.label, "observations").error(
            "is missing. Add a table such as [observations.cases], with file, expected and dist, "
            "or use `sweep run`."
        )
    for observed in study.observed:
        for note in observed.notes:
            warnings.warn(f"{observed.place}: {note}", SweepWarning, stacklevel=3)
    return study


class LogPosterior:
    """The logarithm of prior times likelihood, for many parameter sets at once.

    Call it with an array of shape (sets, parameters), in the order of `names`, or with a dict of arrays.
    It gives -inf outside the prior and where a run fails. Both densities are normalised, and no parameter
    is transformed.
    """

    def __init__(self, study: StudyPlan) -> None:
        self._prior = Prior(study.design.distributions, study.specification)
        self._likelihood = Likelihood(study)
        self.names: tuple[str, ...] = study.design.names

    def __call__(self, points: ArrayLike | Mapping[str, ArrayLike]) -> np.ndarray:
        columns = self._columns(points)
        values = dict(zip(self.names, columns.reshape(len(columns), -1), strict=True))
        density = self._prior.log_density_of(values)
        if (inside := density > -np.inf).any():
            kept = {name: each[inside] for name, each in values.items()}
            density[inside] += self._likelihood(kept, int(inside.sum()))["log_likelihood"]
        return density.reshape(columns.shape[1:])[()]

    def sample_prior(self, count: int, seed: int | None = None) -> np.ndarray:
        """Draws from the prior, with shape (count, parameters), from which a sampler can start."""
        values = self._prior.values(self._prior.draw(count, np.random.default_rng(seed)))
        return np.column_stack([*values.values()])

    def _columns(self, points: ArrayLike | Mapping[str, ArrayLike]) -> np.ndarray:
        wanted = f"Give {', '.join(self.names)}, as a dict or as the last axis of an array."
        if isinstance(points, Mapping) or hasattr(points, "columns"):
            given: Mapping[str, ArrayLike] = points  # type: ignore[assignment]
            if set(given.keys()) != set(self.names):
                raise Place("points").error(f"has the names {', '.join(map(str, given.keys()))}. {wanted}")
            return np.array(np.broadcast_arrays(*(given[name] for name in self.names)), dtype=float)
        array = np.asarray(points, dtype=float)
        if array.shape[-1:] != (len(self.names),):
            raise Place("points").error(f"has the shape {array.shape}. {wanted}")
        return np.moveaxis(array, -1, 0)


def log_posterior(study: StudySource) -> LogPosterior:
    """The batched log-posterior of a study with [observations], for a sampler of your own."""
    return LogPosterior(fitted_study(study))
