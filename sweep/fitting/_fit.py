"""sweep.fit: from a study with [observations] to its estimates and predictions."""

import math
import os
import time
import warnings
from dataclasses import replace
from functools import cache, partial
from typing import Any

import xarray as xr
from threadpoolctl import ThreadpoolController

from sweep._errors import Place, SweepWarning
from sweep.engine._batches import Batches
from sweep.engine._progress import Progress
from sweep.engine._run import StudySource
from sweep.engine._stepwise import Stepwise
from sweep.fitting._diagnostics import failure_cautions, forecast_cautions, misfit_cautions
from sweep.fitting._estimates import Estimation
from sweep.fitting._impossible import why_impossible
from sweep.fitting._likelihood import Curvature, Likelihood
from sweep.fitting._posterior import fitted_study
from sweep.fitting._prediction import predict, predicted_draws
from sweep.fitting._prior import Prior
from sweep.fitting._result import FitEstimates, check_names, estimate_variables, series_variables
from sweep.fitting._sampling.sizes import Sizes
from sweep.fitting._target import FitTarget, NoLikelihoodError
from sweep.store._checkpoint import Checkpoint
from sweep.store._netcdf import storable
from sweep.store._provenance import cautions_of, study_provenance
from sweep.store._schema import coordinates, run_variables
from sweep.study._observing.fit_table import seconds_in
from sweep.study._plan import StudyPlan
from sweep.study._sampling.memory import memory_left

_libraries = cache(ThreadpoolController)


def fit(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
    max_time: str | None = None,
) -> xr.Dataset:
    """Draw from the posterior of a study's [uncertain] parameters, given its [observations].

    With [fit] method = "best", find the likeliest values and their intervals instead. `fit_status` is 0 if
    the fit converged. Whatever bears on trusting it comes as a `SweepWarning`, and stays in the attribute
    `cautions`.

    Args:
        study: A study file, its content as a dict, a `Study`, or an earlier result to repeat.
        out: The NetCDF file to write. With one, an interrupted call continues when it is made again.
        workers: The number of threads. By default, one for each core that this process may use.
        client: In place of threads: a Dask client or cluster, a scheduler's address, or a cluster file.
        overwrite: Whether `out` may be replaced if it holds anything but a result of this study.
        progress: Whether to show progress on standard error.
        max_time: When to stop and give what there is, such as "5 minutes". It overrides [fit] max_time.
    """
    began, plan = time.monotonic(), fitted_study(study)
    try:
        limit = max_time if max_time is not None else plan.file.fit.max_time
        deadline = math.inf if limit is None else began + seconds_in(limit)
    except ValueError as error:
        raise Place("max_time").error(str(error)) from None
    if plan.file.design:
        message = "a fit draws its own sample, so this table is not used. [fit] draws sets its size."
        warnings.warn(f"{Place(plan.label, 'design')}: {message}", SweepWarning, stacklevel=2)
    result = replace(FIT, compute=partial(_fitted, deadline=deadline))(
        plan, out, workers, client, overwrite, progress
    )
    for message in cautions_of(result):
        warnings.warn(message, SweepWarning, stacklevel=2)
    return result


def _fitted(
    study: StudyPlan,
    batches: Batches,
    progress: Progress,
    checkpoint: Checkpoint | None,
    deadline: float = math.inf,
) -> xr.Dataset:
    check_feasible(study)
    prior = Prior(study.design.distributions, study.specification)
    target = FitTarget(prior, partial(batches, Likelihood), partial(batches, Curvature))
    estimation = Estimation(study, target, batches, progress, deadline)
    try:
        # The bits of a matrix product would depend on the number of cores.
        with _libraries().limit(limits=1, user_api="blas"):
            found = estimation.best() if study.file.fit.method == "best" else estimation.posterior(checkpoint)
    except NoLikelihoodError:
        raise why_impossible(study, prior) from None
    if checkpoint:
        checkpoint.is_kept = found.ran_out_of_time
    found.cautions += failure_cautions(target.statuses)
    progress.report("predicting the observations")
    result = _dataset(study, found, batches)
    result.attrs["runs"] = int(target.statuses.sum())
    return storable(result)


def _dataset(study: StudyPlan, found: FitEstimates, batches: Batches) -> xr.Dataset:
    parts, cautions, failed = (
        [estimate_variables(study, found), coordinates(study)],
        found.cautions,
        found.failed,
    )
    for observed in study.observed:
        past, future = (predict(study, observed, ahead, found.draws, batches) for ahead in (False, True))
        assert past
        parts.append(series_variables(study, observed, past, future))
        cautions = [*cautions, *misfit_cautions(observed.name, past), *forecast_cautions(observed.name, past)]
        failed = max(failed, past.failed, future.failed if future else 0)
    if failed and found.replicate is None:
        failed = 1
        cautions.append(
            "at the best values the run for the outputs or the forecast failed, which leaves NaN."
        )
    elif failed:
        cautions.append(
            f"for {failed:,} draws the run for the outputs or the forecast failed, which leaves NaN in the "
            'outputs, and those draws out of the bands. Sweep the result with method = "table" to see why.'
        )
    own = {"failed_runs": failed, "design": study.file.fit.method}
    return xr.Dataset(
        {name: part.variables[name] for part in parts for name in part.data_vars},
        {name: part.variables[name] for part in parts for name in part.coords},
        study_provenance(study, "fit", cautions) | own,
    )


def check_feasible(study: StudyPlan) -> None:
    """Refuse what would stop the fit later, before any work is done."""
    check_names(study)
    if study.file.fit.method == "best":
        for name, each in study.design.distributions.items():
            if each.is_discrete:
                raise Place(study.label, "uncertain", name).error(
                    'is discrete, so method = "best" cannot climb along it. Fit once for each of its values '
                    'and compare `aic`, or use method = "posterior".'
                )
    if (needed := peak_bytes(study)) > (left := memory_left()):
        raise Place(study.label, "fit", "draws").error(
            f"this fit needs about {needed / 1e9:.3g} GB, and this process may use {left / 1e9:.3g} GB more. "
            "Ask for fewer draws, or for fewer outputs or times."
        )


def peak_bytes(study: StudyPlan) -> int:
    """About the most memory that the arrays of a fit take, which is in the largest of its phases."""
    unknowns, draws = len(study.design.names), study.file.fit.draws
    runs, values = run_variables(study), sum(each.rows.values.size for each in study.observed)
    outputs = sum(math.prod([*runs[name].sizes.values()][1:]) for name in study.stored_outputs)
    predicting = max(predicted_draws(each.rows, draws) * each.rows.values.size for each in study.observed)
    climbing = 32 * (2 * unknowns + 1) * (values + 2 * unknowns)
    if study.file.fit.method == "best":
        return 8 * 6 * max(predicting, climbing)
    stored = 3 * draws * (unknowns + outputs)
    return Sizes(unknowns, draws).peak_bytes + 8 * max(stored + 6 * predicting, 6 * climbing)


FIT = Stepwise("fit", "rounds", _fitted, None)
