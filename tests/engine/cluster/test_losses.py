"""Workers that are lost to their job's time limit, and workers that a task kills."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import dask
import distributed
import pytest

import sweep
from sweep.engine._cluster.blame import Blame
from tests.engine.cluster.processes import WIDE, Cluster, local_cluster
from tests.engine.studies import PLACES, assert_same_bits, wait_until, write


def kill_on_a_task(dask_worker):
    from sweep.engine._job import Job

    Job.compute = lambda *arguments: os._exit(1)


def wait_while_held(held):
    from sweep.engine._job import Job

    compute = Job.compute

    def held_up(*arguments):
        Path(f"{held}-{os.getpid()}").touch()
        while os.path.exists(held):
            time.sleep(0.05)
        return compute(*arguments)

    Job.compute = held_up


class Preparing(distributed.WorkerPlugin):
    def __init__(self, call):
        self.call = call

    def setup(self, worker):
        self.call(worker)


@pytest.fixture(autouse=True)
def _dask_gives_up_at_the_first_loss():
    cloudpickle.register_pickle_by_value(module := sys.modules[__name__])
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        yield
    cloudpickle.unregister_pickle_by_value(module)


@pytest.mark.slow
def test_a_task_that_kills_its_workers_ends_the_run():
    with local_cluster(n_workers=1, threads_per_worker=1) as local, distributed.Client(local) as client:
        client.register_plugin(Preparing(kill_on_a_task))
        with pytest.raises(sweep.RunError, match="one task killed several workers"):
            sweep.run(write(PLACES), client=client)


@pytest.mark.slow
def test_jobs_that_expire_one_after_another_do_not_end_the_run(tmp_path_factory):
    (held := Path("held").resolve()).touch()
    with (
        ThreadPoolExecutor(1) as background,
        local_cluster(n_workers=0) as local,
        distributed.Client(local) as client,
        Cluster(tmp_path_factory.mktemp("jobs")) as jobs,
    ):
        jobs.address = local.scheduler_address
        client.register_plugin(Preparing(lambda worker: wait_while_held(held)))
        running = background.submit(sweep.run, write(PLACES), client=client)
        for count, end in enumerate([signal.SIGKILL, signal.SIGTERM, signal.SIGKILL], 1):
            job = jobs.start_worker(nanny=True)
            wait_until(lambda count=count: len(list(Path().glob("held-*"))) == count or running.done())
            os.killpg(job.pid, end)
            wait_until(lambda: not client.nthreads())
        held.unlink()
        jobs.start_worker()
        assert_same_bits(running.result(timeout=180), sweep.run("study.toml"))


@pytest.mark.parametrize(
    ("nanny", "restarts", "farewell", "watched", "guilty"),
    [
        ("nanny", True, False, False, True),
        ("nanny", False, False, False, False),
        (None, False, False, False, True),
        (None, False, True, False, False),
        (None, False, False, True, False),
    ],
)
def test_who_is_blamed(nanny, restarts, farewell, watched, guilty):
    blame = Blame(watched)
    for number in range(8):
        worker, its_nanny = f"worker {number}", nanny and f"{nanny} {number}"
        blame.arrived(worker, its_nanny)
        blame.suspect("task", worker, its_nanny)
        if restarts:
            blame.arrived(f"{worker} again", its_nanny)
        if farewell:
            blame.said_farewell(worker)
    assert blame.has_a_killer == guilty
    blame.acquit("task")
    assert not blame.has_a_killer


def test_a_worker_with_too_little_memory_is_named():
    with (
        local_cluster(n_workers=1, threads_per_worker=1, memory_limit="500MB") as local,
        pytest.raises(sweep.InputError, match=r"may use 500 MB, and study.toml needs .* --memory-limit"),
    ):
        sweep.run(write(WIDE), "out.nc", client=local)
