"""Refuses a study that a cluster's workers cannot hold. They would die, start again and die without end."""

import math
from collections.abc import Mapping

from sweep._errors import Place
from sweep.engine._cluster.file import ClusterFile
from sweep.engine._job import Job
from sweep.engine._needs.capacity import size
from sweep.engine._needs.memory import memory_of

_BYTES_OF_THE_LIBRARIES = 300e6
_USABLE_SHARE = 0.95  # of its limit, above which a nanny ends its worker


def check_job_memory(job: Job, file: ClusterFile, place: Place) -> None:
    limit, threads = file.memory_limit
    if (needed := _needed(job, threads)) > limit:
        enough = math.ceil(needed * (file.cores // threads) / 1e8) / 10
        raise place.at("memory").error(
            f'"{file.memory}" is too little for {job.study.label}. Give at least "{enough:g}GB", '
            "or use fewer cores in a job, or fewer times or outputs."
        )


def check_worker_memory(job: Job, limits: Mapping[str, tuple[int, int]], place: Place) -> None:
    """`limits` has each worker's bytes, which are 0 for no limit, and its threads."""
    needs = {threads: _needed(job, threads) for threads in {each for _, each in limits.values()}}
    for address, (limit, threads) in limits.items():
        if limit and needs[threads] > limit:
            raise place.error(
                f"worker {address} may use {size(limit)}, and {job.study.label} needs {size(needs[threads])} "
                "there. Raise its --memory-limit, or give it fewer threads."
            )


def _needed(job: Job, threads: int) -> float:
    return (_BYTES_OF_THE_LIBRARIES + memory_of(job).of_a_worker(threads)) / _USABLE_SHARE
