"""sweep.optimize: from a study with [policy] to the best policy."""

import os
import warnings
from typing import Any

import xarray as xr

from sweep._errors import Place, SweepWarning
from sweep.engine._batches import Batches
from sweep.engine._progress import Progress
from sweep.engine._run import StudySource, load_study
from sweep.engine._stepwise import Stepwise
from sweep.policy._findings import cautions
from sweep.policy._schedules.continuous import MOST_NODES
from sweep.policy._searched import check_names, searched_dataset
from sweep.policy._searching.cells import cell_of, check_adjoint, choose, choose_in_cells, one_blas_thread
from sweep.policy._searching.journal import Journal
from sweep.policy._searching.samples import draw_samples
from sweep.policy._searching.trials import Trials
from sweep.store._checkpoint import Checkpoint
from sweep.store._provenance import study_provenance
from sweep.study._plan import StudyPlan
from sweep.study._sampling.memory import memory_left

_TRIFLING_BYTES = 2**26


def optimize(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Find the controls that minimise an output and meet the requirements of the study's [policy].

    The result holds `objective`, `<control>_optimal` and `search_status`. An infeasible problem, or a
    search that did not converge, gives a `SweepWarning` and the best policy that was found. With
    strategies, scenarios or a grid there is one search in each cell, and these lie along its dimensions.

    Args:
        study: A study file, its content as a dict, a `Study`, or an earlier result to repeat.
        out: The NetCDF file to write, if any. With one, an interrupted call continues when it is made again.
        workers: The number of threads. By default, one for each core that this process may use.
        client: In place of threads: a Dask client or cluster, a scheduler's address, or a cluster file.
        overwrite: Whether `out` may be replaced if it holds anything but a result of this study.
        progress: Whether to show progress on standard error.
    """
    checked = load_study(study)
    if checked.policy is None:
        raise Place(checked.label, "policy").error(
            'is missing. Add it, with controls = { u = [0, 1] } and minimize = "cost", or use `sweep run`.'
        )
    _check_searchable(checked)
    result = SEARCH(checked, out, workers, client, overwrite, progress)
    for message in (*checked.design.cautions, *cautions(result)):
        warnings.warn(message, SweepWarning, stacklevel=2)
    return result


def _searched(
    study: StudyPlan, batches: Batches, progress: Progress, checkpoint: Checkpoint | None
) -> xr.Dataset:
    assert study.policy
    samples = draw_samples(study.design, study.policy.check_n)
    journal = Journal(progress, None if study.grid else checkpoint)
    trials = [Trials(cell_of(study, index), samples.search, batches, journal) for index in range(study.cells)]
    chosen = choose_in_cells(study, batches, progress, checkpoint) if study.grid else map(choose, trials)
    with one_blas_thread():
        cells = list(zip(trials, chosen, strict=True))
    progress.report("running the chosen policy")
    result = searched_dataset(study, cells, samples)
    result.attrs = study_provenance(study, "optimize") | result.attrs
    return result


def _check_searchable(study: StudyPlan) -> None:
    check_names(study)
    check_adjoint(study)
    if (needed := _peak_bytes(study)) > _TRIFLING_BYTES and needed > (left := memory_left()):
        raise Place(study.label, "policy").error(
            f"this search needs about {needed / 1e9:.3g} GB, and this process may use {left / 1e9:.3g} GB "
            "more. Use a smaller sample or check_n, or fewer cells, outputs or times."
        )


def _peak_bytes(study: StudyPlan) -> int:
    """Estimate the arrays of the result, which is copied as it is laid out, and of the largest batch."""
    assert study.policy
    policy, times = study.policy, len(study.solver.times) if study.solver else 0
    outputs = sum(times if each.is_series else 1 for each in study.outputs.values())
    curves = len(policy.controls) * (MOST_NODES + times) + len(study.system.states) * times
    stored = study.cells * (study.design.n * outputs + curves * policy.is_continuous)
    batch = max(study.design.n, policy.check_n) * (outputs + len(policy.inputs) + len(study.design.names))
    return 8 * (3 * stored + 2 * batch)


def _usual_runs(study: StudyPlan) -> tuple[int, int]:
    """Count a survey, and for each start some iterations, which try a policy or two for each coordinate."""
    assert study.policy
    _check_searchable(study)
    iteration, runs = study.policy.starts * (2 * len(study.policy.inputs) + 1), study.design.n * study.cells
    return runs * (128 + 3 * iteration), runs * (1024 + 60 * iteration)


SEARCH = Stepwise("optimize", "runs", _searched, _usual_runs)
