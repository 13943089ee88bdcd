"""Work whose steps each depend on the last, as a fit's or a search's do: its workers, checkpoint and file."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sweep.engine._batches import Batches
from sweep.engine._ownership import owned_output
from sweep.engine._progress import Progress, showing_progress
from sweep.engine._workers import opened_workers
from sweep.store._checkpoint import Checkpoint
from sweep.store._output import check_output
from sweep.study._plan import StudyPlan


@dataclass(frozen=True)
class Stepwise:
    kind: str
    unit: str
    """What its checkpoint counts."""
    compute: Callable[[StudyPlan, Batches, Progress, Checkpoint | None], xr.Dataset]
    usual_runs: Callable[[StudyPlan], tuple[int, int]] | None
    """The range in which the number of its runs mostly lies, if that can be known."""

    def __call__(
        self,
        study: StudyPlan,
        out: str | os.PathLike[str] | None,
        workers: int | None,
        client: Any,
        overwrite: bool,
        progress: bool,
    ) -> xr.Dataset:
        if out is not None:
            check_output(out, study.fingerprint, overwrite)
        with showing_progress(progress) as shown, opened_workers(workers, client, shown) as pool:
            pool.check()
            if out is None:
                return self.compute(study, Batches(study, pool), shown, None)
            with owned_output(study, out, overwrite, shown, self.kind, self.unit) as output:
                result = self.compute(output.study, Batches(output.study, pool), shown, output.checkpoint)
                output.publish(result)
        return result
