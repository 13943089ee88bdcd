"""How many bytes a study needs, and whether this machine has them."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from sweep._errors import Place
from sweep.engine._job import Job
from sweep.engine._needs.memory import memory_of, statistics_bytes
from sweep.engine._ownership import checkpoint_of
from sweep.engine._sizing import MOST_SUMMARY_CHUNKS, takes_whole_cells
from sweep.engine._writers import writes_in_place
from sweep.store._output import draft_path, existing_folder
from sweep.store._schema import input_variables, stored_variables
from sweep.study._plan import StudyPlan
from sweep.study._sampling.memory import memory_left

_HEADER_BYTES = 64_000
_BYTES_FOR_THE_COMPILER = 100 << 20
_SURELY_FREE_BYTES = 32 << 20


@dataclass(frozen=True)
class Footprint:
    """The bytes of a result and its checkpoint. Those of the inputs and the runs are exact."""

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
    statistics = statistics_bytes(job.plan)
    if study.keep == "summary":
        checkpoint = 2 * statistics + _unfinished_bytes(job)
    else:
        checkpoint = 0 if writes_in_place(study) and study.precision is None else stored - inputs
    return Footprint(inputs, stored - inputs, statistics, checkpoint)


def check_capacity(job: Job, target: Path | None) -> None:
    """Refuse a study that cannot fit in memory, or at `target`. Without one, the result is in memory too."""
    study, needed, place = job.study, footprint(job), Place(job.study.label)
    remedy = "Make n or the grid smaller" + (
        ', or set [store] keep = "summary"' if needed.runs > needed.statistics else ""
    )
    working, left = memory_of(job).peak(1), _memory_for_arrays()
    if working > max(left, _SURELY_FREE_BYTES):
        values = f"{job.plan.columns:,} values for each run"
        cheaper = ", or [analysis] indices = false" if job.plan.own_method else ""
        raise place.error(
            f"the analysis of {values}, in {study.cells:,} cell{'s' * (study.cells > 1)}, needs about "
            f"{size(working)} of memory, and this process may use {size(left)} more. "
            f"Use fewer times, outputs or cells{cheaper}."
        )
    if target is None and working + needed.result > max(left, _SURELY_FREE_BYTES):
        raise place.error(
            f"the result needs {size(working + needed.result)} of memory, and this process may use "
            f"{size(left)} more. {remedy}, or give an output file."
        )
    if target is not None and needed.disk > (free := _free_bytes(study, target)):
        raise place.error(
            f"{study.runs:,} runs need about {size(needed.disk)} of disk, checkpoint included, and "
            f"{existing_folder(target)} has {size(free)} free. {remedy}, or write to another disk."
        )


def affordable_threads(job: Job, target: Path | None, wanted: int) -> int:
    memory, left = memory_of(job), _memory_for_arrays() - (0 if target else footprint(job).result)
    return wanted if memory.peak(wanted) <= left else max(memory.threads_within(left), 1)


def _memory_for_arrays() -> int:
    return max(memory_left() - _BYTES_FOR_THE_COMPILER, 0)


def size(count: float) -> str:
    power = min(int(math.log10(max(count, 1) * 1.001)) // 3, 5)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _free_bytes(study: StudyPlan, target: Path) -> int:
    """What an interrupted attempt holds is ours to use."""
    draft = draft_path(target)
    ours = checkpoint_of(study, target, "run").size + (draft.stat().st_size if draft.is_file() else 0)
    return shutil.disk_usage(existing_folder(target)).free + ours


def _unfinished_bytes(job: Job) -> int:
    """A chunk with part of a cell keeps the values that quantiles and rank methods still need."""
    plan = job.plan
    if takes_whole_cells(job.study) and plan.precision is None:
        return 0
    values = min(
        job.study.runs, plan.cells * plan.exact_rows + 2 * MOST_SUMMARY_CHUNKS * plan.sketch_capacity
    )
    return 8 * plan.columns * (values + plan.cells * len(plan.kept_rows))
