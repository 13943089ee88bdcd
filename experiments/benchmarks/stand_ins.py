"""Dask workers that sleep where real ones compute, so that a small machine can hold many.

They return results of the true shapes and sizes, filled with made-up numbers. The scheduler and the writer
do all their real work. `python -m experiments.benchmarks.stand_ins ADDRESS COUNT` starts them.
"""

import asyncio
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import dask
import distributed
import numpy as np

from sweep.analysis import _reduction
from sweep.engine._job import Done, Job
from sweep.model._evaluator import Evaluator
from sweep.store._chunks import Arrays, Chunk
from sweep.store._schema import run_variables

# What the workers of one process would otherwise spend on watching themselves.
_CALM = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.memory.monitor-interval": "10s",
}


@dataclass
class _Part:
    seconds_each: float = 0.0
    sleeps: bool = False
    spells: list[tuple[float, float]] = field(default_factory=list)
    made: dict[Any, Any] = field(default_factory=dict)


_part = _Part()


def cast(seconds_each: float, sleeps: bool) -> None:
    """Set what a run is said to take, and whether that time really passes."""
    _part.seconds_each, _part.sleeps, _part.spells = seconds_each, sleeps, []


def spells() -> list[tuple[float, float]]:
    """When each task began and ended."""
    return _part.spells


def _once(function: Callable[..., Any], key: Callable[..., Any]) -> Callable[..., Any]:
    def remembered(*arguments: Any) -> Any:
        if (name := (function, key(*arguments))) not in _part.made:
            _part.made[name] = function(*arguments)
        return _part.made[name]

    return remembered


def _made_up(job: Job, chunk: Chunk, design_rows: object) -> Arrays:
    values = np.random.default_rng(0).random((len(chunk.cells), len(chunk.rows)))
    return {name: values.astype(variable.dtype) for name, variable in run_variables(job.study).items()}


def _stand_in() -> None:
    compute = Job.compute

    def asleep(job: Job, *arguments: Any) -> Done:
        began, done = time.time(), compute(job, *arguments)
        seconds = _part.seconds_each * sum(chunk.runs for chunk in done.chunks)
        time.sleep(max(began + seconds - time.time(), 0) * _part.sleeps)
        _part.spells.append((began, began + seconds))
        return replace(done, seconds=seconds)

    Job.compute = asleep
    Evaluator.compile = lambda _: None
    Job._evaluate = _once(
        _made_up, lambda job, chunk, _: (job.plan.columns, len(chunk.cells), len(chunk.rows))
    )
    _reduction.tally_page = _anywhere(_reduction.tally_page)
    finish = _once(_reduction._finish_page, lambda pieces, plan: (_kind(plan), _cell_count(pieces)))
    _reduction._finish_page = lambda pieces, plan: replace(
        finish(pieces, plan), start=pieces[0].cell, stop=pieces[0].cell + _cell_count(pieces)
    )


def _anywhere(tally_page: Callable[..., Any]) -> Callable[..., Any]:
    """Tally each page once, and pass that off as any cell's."""
    once = _once(tally_page, lambda pieces, plan: (_kind(plan), pieces[0].start, pieces[-1].stop))
    return lambda pieces, plan: replace(once(pieces, plan), cell=pieces[0].cell)


def _cell_count(pieces: Any) -> int:
    return len(next(iter(pieces[0].values.values())))


def _kind(plan: Any) -> tuple:
    return plan.design.names, plan.design.size, plan.columns


async def serve(address: str, count: int) -> None:
    _stand_in()
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with dask.config.set(_CALM):
        workers = [await distributed.Worker(address, nthreads=1, **quiet) for _ in range(count)]
        await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    # By its own name, under which the functions that a client sends will look for it.
    asyncio.run(import_module(__spec__.name).serve(sys.argv[1], int(sys.argv[2])))
