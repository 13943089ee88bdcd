"""sweep.fit: from a study with [observations] to draws from its posterior."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweep._errors import Place, SweepWarning
from sweep.engine._batches import Batches
from sweep.engine._progress import Progress
from sweep.engine._run import StudySource
from sweep.engine._stepwise import Stepwise
from sweep.fitting._best import most_likely
from sweep.fitting._diagnostics import misfit_cautions, parameter_cautions, sampling_cautions
from sweep.fitting._impossible import why_impossible
from sweep.fitting._likelihood import Likelihood
from sweep.fitting._posterior import fitted_study
from sweep.fitting._prediction import predict
from sweep.fitting._prior import Prior
from sweep.fitting._result import Quantity, check_names, posterior_variables, series_variables
from sweep.fitting._sampler import NoLikelihoodError, Posterior, Sampler
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays
from sweep.store._netcdf import storable
from sweep.store._provenance import study_provenance
from sweep.store._schema import coordinates, input_variables, run_variables
from sweep.study._plan import StudyPlan


def fit(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Draw from the posterior of a study's [uncertain] parameters, given its [observations].

    `fit_status` is 0 if the fit converged. Whatever bears on trusting it comes as a `SweepWarning`, and
    stays in the attribute `cautions`.

    Args:
        study: A study file, its content as a dict, a `Study`, or an earlier result to repeat.
        out: The NetCDF file to write. With one, an interrupted call continues when it is made again.
        workers: The number of threads. By default, one for each core that this process may use.
        client: In place of threads: a Dask client or cluster, a scheduler's address, or a cluster file.
        overwrite: Whether `out` may be replaced if it holds anything but a result of this study.
        progress: Whether to show progress on standard error.
    """
    plan = fitted_study(study)
    check_names(plan)
    if plan.file.design:
        message = "a fit draws its own sample, so this table is not used. [fit] draws sets its size."
        warnings.warn(f"{Place(plan.label, 'design')}: {message}", SweepWarning, stacklevel=2)
    result = FIT(plan, out, workers, client, overwrite, progress)
    for message in json.loads(result.attrs["cautions"]):
        warnings.warn(message, SweepWarning, stacklevel=2)
    return result


def _fitted(
    study: StudyPlan, batches: Batches, progress: Progress, checkpoint: Checkpoint | None
) -> xr.Dataset:
    prior = Prior(study.design.distributions, study.specification)
    score = partial(batches, Likelihood)
    try:
        posterior = Sampler(prior, score, study.seed, progress, checkpoint).sample(study.file.fit.draws)
    except NoLikelihoodError:
        raise why_impossible(study, prior) from None
    quantities, failed = _quantities(study, posterior, *most_likely(posterior, prior, score), batches)
    shares = np.array(sorted({*study.analysis.quantiles}))
    parts = [posterior_variables(posterior, quantities, shares), coordinates(study)]
    cautions = [*sampling_cautions(posterior), *parameter_cautions(posterior.values, prior)]
    for observed in study.observed:
        past, future = (predict(study, observed, ahead, posterior.values, batches) for ahead in (False, True))
        assert past
        parts.append(series_variables(study, observed, past, future, shares))
        cautions += misfit_cautions(observed.name, past)
        failed = max(failed, past.failed, future.failed if future else 0)
    cautions += _failure_cautions(failed)
    result = xr.Dataset(
        {name: part.variables[name] for part in parts for name in part.data_vars},
        {name: part.variables[name] for part in parts for name in part.coords},
        study_provenance(study, "fit"),
    )
    result.attrs |= {"runs": int(posterior.statuses.sum()), "failed_runs": failed}
    result.attrs |= {"design": "posterior", "n": study.design.n, "cautions": json.dumps(cautions)}
    return storable(result)


def _usual_runs(study: StudyPlan) -> tuple[int, int]:
    """Tempering takes some tens of steps for each particle, or some hundreds if the posterior is narrow."""
    particles = max(study.file.fit.draws, 320 * max(len(study.design.names), 6))
    return 20 * particles, 400 * particles


FIT = Stepwise("fit", "stages", _fitted, _usual_runs)


def _outputs(study: StudyPlan) -> Callable[[Arrays, int], Arrays]:
    """A recipe for batches."""

    def compute(values: Arrays, count: int) -> Arrays:
        batch = study.evaluator(values, count)
        found = {name: output.gathered(batch.values) for name, output in study.stored_outputs.items()}
        return found | {"status": batch.status}

    return compute


def _quantities(
    study: StudyPlan, posterior: Posterior, best: dict[str, float], height: float, batches: Batches
) -> tuple[dict[str, Quantity], int]:
    """Also the number of draws whose outputs failed."""
    inputs, variables = input_variables(study), run_variables(study)
    found = {
        name: Quantity(each, best[name], inputs[name].attributes) for name, each in posterior.values.items()
    }
    values = {name: np.append(each, best[name]) for name, each in posterior.values.items()}
    runs = batches(_outputs, values, len(posterior.replicate) + 1)
    for name in study.stored_outputs:
        attributes = {k: v for k, v in variables[name].attributes.items() if k != "ancillary_variables"}
        found[name] = Quantity(runs[name][:-1], runs[name][-1], attributes, (*variables[name].sizes,)[1:])
    title = {"long_name": "logarithm of the likelihood"}
    found["log_likelihood"] = Quantity(posterior.log_likelihood, height, title)
    return found, int(np.count_nonzero(runs["status"][:-1]))


def _failure_cautions(failed: int) -> Iterator[str]:
    if failed:
        yield (
            f"for {failed:,} draws the run for the outputs or the forecast failed, which leaves NaN in the "
            'outputs, and those draws out of the bands. Sweep the result with method = "table" to see why.'
        )
