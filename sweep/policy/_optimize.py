"""sweep.optimize: from a study with [policy] to the best policy."""

import os
import warnings

import xarray as xr

from sweep._errors import Place, SweepWarning
from sweep.engine._run import StudySource, load_study
from sweep.engine._threads import worker_count
from sweep.policy._findings import cautions
from sweep.policy._optimum import describe_optimum
from sweep.policy._searching.samples import draw_samples
from sweep.policy._searching.search import search
from sweep.policy._searching.trials import Trials
from sweep.store._output import check_output, write_dataset
from sweep.store._provenance import study_provenance


def optimize(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    *,
    overwrite: bool = False,
) -> xr.Dataset:
    """Find the controls that minimise an output and meet the requirements of the study's [policy].

    The result holds `objective`, `<control>_optimal` and `search_status`. An infeasible problem, or a
    search that did not converge, gives a `SweepWarning` and the best policy that was found.

    Args:
        study: A study file, its content as a dict, a `Study`, or an earlier result to repeat.
        out: The NetCDF file to write, if any.
        workers: The number of threads. By default, one for each core that this process may use.
        overwrite: Whether `out` may be replaced if it holds anything but a result of this study.
    """
    checked = load_study(study)
    if (policy := checked.policy) is None:
        raise Place(checked.label, "policy").error(
            'is missing. Add it, with controls = { u = [0, 1] } and minimize = "cost", or use `sweep run`.'
        )
    if out is not None:
        check_output(out, checked.fingerprint, overwrite)
    samples = draw_samples(checked.design, policy.check_n)
    trials = Trials(checked, policy, samples.search, worker_count(workers))
    result = describe_optimum(checked, trials, search(trials, checked.seed), samples)
    result.attrs = study_provenance(checked, "optimize") | result.attrs
    if out is not None:
        write_dataset(result, out, overwrite)
    for message in cautions(result):
        warnings.warn(message, SweepWarning, stacklevel=2)
    return result
