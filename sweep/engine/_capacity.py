"""How many bytes a study needs, and whether this machine has them."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import psutil

from sweep._errors import Place
from sweep.analysis._plan import Plan
from sweep.engine._job import Job
from sweep.engine._sizing import MOST_SUMMARY_CHUNKS, takes_whole_cells
from sweep.store._checkpoint import Checkpoint
from sweep.store._output import draft_path, existing_folder
from sweep.store._schema import input_variables, stored_variables

_HEADER_BYTES = 64_000


@dataclass(frozen=True)
class Footprint:
    """Estimates in bytes. The first two are exact."""

    inputs: int
    runs: int
    statistics: int
    checkpoint: int

    @property
    def result(self) -> int:
        return _HEADER_BYTES + self.inputs + self.runs + self.statistics

    @property
    def disk(self) -> int:
        return self.result + self.checkpoint


def footprint(job: Job) -> Footprint:
    study = job.study
    inputs = sum(variable.nbytes for variable in input_variables(study).values())
    stored = sum(variable.nbytes for variable in stored_variables(study).values())
    statistics = 8 * study.cells * _statistics_per_cell(job.plan)
    checkpoint = stored - inputs if study.keep == "all" else statistics + _unfinished_bytes(job)
    return Footprint(inputs, stored - inputs, statistics, checkpoint)


def check_capacity(job: Job, target: Path | None) -> None:
    """Refuse a study that cannot fit at `target`, or in memory if there is none."""
    study, needed, memory = job.study, footprint(job), psutil.virtual_memory().total
    place = Place(study.label)
    remedy = "Make n or the grid smaller" + (
        ', or set [store] keep = "summary"' if needed.runs > needed.statistics else ""
    )
    # They are held twice while they are put together.
    if 2 * needed.statistics > memory:
        raise place.error(
            f"the statistics of {study.cells:,} cells need about {size(2 * needed.statistics)} "
            f"of memory, and this machine has {size(memory)}. Use fewer cells, outputs or times."
        )
    if target is None and needed.result > memory:
        raise place.error(
            f"the result needs {size(needed.result)}, and this machine has {size(memory)} of memory. "
            f"{remedy}, or give an output file."
        )
    if target is not None and needed.disk > (free := _free_bytes(study.fingerprint, target)):
        raise place.error(
            f"{study.runs:,} runs need about {size(needed.disk)} of disk, checkpoint included, and "
            f"{existing_folder(target)} has {size(free)} free. {remedy}, or write to another disk."
        )


def size(count: float) -> str:
    power = min(int(math.log10(max(count, 1) * 1.001)) // 3, 5)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _free_bytes(fingerprint: str, target: Path) -> int:
    """What an interrupted attempt holds is ours to use."""
    draft = draft_path(target)
    ours = Checkpoint(target, fingerprint).size + (draft.stat().st_size if draft.is_file() else 0)
    return shutil.disk_usage(existing_folder(target)).free + ours


def _statistics_per_cell(plan: Plan) -> int:
    return sum(
        math.prod(len(plan.axis(axis, output)) for axis in variable.axes)
        * (1 if variable.spans_times else plan.width(output))
        for output in plan.outputs
        for variable in plan.variables(output)
    )


def _unfinished_bytes(job: Job) -> int:
    """A chunk with part of a cell keeps the values that quantiles and rank methods still need."""
    plan = job.plan
    if takes_whole_cells(job.study) and plan.precision is None:
        return 0
    values = min(
        job.study.runs, plan.cells * plan.exact_rows + 2 * MOST_SUMMARY_CHUNKS * plan.sketch_capacity
    )
    return 8 * (
        plan.columns * values + (plan.columns + len(plan.design.names)) * plan.cells * len(plan.kept_rows)
    )
