"""A real scheduler and worker processes, on loopback, each in a folder and with a cache of its own."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import psutil
import pytest
import xarray as xr

import sweep
from sweep.engine._cluster import backlog, connection, workers
from sweep.engine._cluster.remote import Order, compute_chunks
from sweep.engine._collector import Collector
from sweep.engine._job import Job
from sweep.store._provenance import numerical_versions
from tests.engine.cluster.processes import Cluster, local_cluster
from tests.engine.studies import (
    DECAY,
    PLACES,
    SEARCH,
    SLOW,
    SUMMARY,
    assert_same_bits,
    files,
    journal_bytes,
    wait_until,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(not converged|Morris design)")

LONG = {"method": "sobol", "n": 2**20}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_scheduler()
        yield cluster


@pytest.fixture
def client(cluster):
    """A client of the cluster, which has two workers."""
    with distributed.Client(cluster.address, set_as_default=False) as client:
        while sum(process.poll() is None for process in cluster.processes) < 3:
            cluster.start_worker()
        wait_until(lambda: len(client.nthreads()) == 2)
        yield client


def test_the_command_on_a_cluster_gives_the_bits_of_threads(cli, cluster, client, uninterrupted):
    outcome = cli("run", write(SLOW), "-o", "out.nc", "--scheduler", cluster.address)
    assert outcome.code == 0
    assert_same_bits(xr.load_dataset("out.nc"), uninterrupted)
    assert (
        len({path.relative_to(cluster.folder).parts[0] for path in cluster.folder.glob("worker-*/cache/*")})
        == 2
    )
    sockets = [
        each
        for process in cluster.processes
        if process.poll() is None
        for each in psutil.Process(process.pid).net_connections()
    ]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize(
    "change",
    [
        SUMMARY,
        {"design": {"method": "lhs", "n": 9000}},
        {"design": {"method": "morris", "n": 20}},
        {"design": {"method": "fast", "n": 129}},
        {"design": {"method": "sobol", "n": 256, "precision": 0.04}},
        {"uncertain": None, "design": {"method": "table", "file": "rows.csv"}},
    ],
)
def test_every_kind_of_study_runs_on_a_client(change, client):
    Path("rows.csv").write_text("a,b\n" + "\n".join(f"{i / 40},{i * 7 % 40 / 40}" for i in range(40)))
    study = sweep.Study(write(DECAY | change))
    for name in ("rows.csv", "decay.toml", "study.toml"):
        Path(name).unlink()
    assert_same_bits(sweep.run(study, client=client), sweep.run(study))


@pytest.mark.parametrize("change", [{}, SUMMARY, SUMMARY | {"grid": {"g": [1, 2]}, "design": LONG}])
def test_a_task_holds_many_chunks_and_changes_no_bit(change, client, monkeypatch):
    monkeypatch.setattr(backlog, "_UNTIMED_TASKS", 1)
    sizes, absorb = [], Collector._absorb
    study = write(PLACES | {"grid": {"g": list(range(150))}} | change)
    expected = sweep.run(study)
    monkeypatch.setattr(
        Collector, "_absorb", lambda c, d, *a, **k: sizes.append(len(d.chunks)) or absorb(c, d, *a, **k)
    )
    assert_same_bits(sweep.run(study, client=client), expected)
    assert max(sizes) > 3
    wait_until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_threads_continue_from_the_merged_tasks_of_a_cluster(client, monkeypatch, capsys):
    study = write(PLACES | SUMMARY | {"grid": {"g": list(range(150))}})
    saved, save = [], Collector._save

    def until_merged(collector, done):
        save(collector, done)
        saved.extend(done.chunks)
        if len(done.chunks) > 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Collector, "_save", until_merged)
        sweep.run(study, "out.nc", client=client)
    assert_same_bits(sweep.run(study, "out.nc"), sweep.run(study))
    assert f"reused {sum(chunk.runs for chunk in saved):,} runs" in capsys.readouterr().err


def test_chunks_for_which_a_task_had_no_time_are_dealt_again(client, monkeypatch):
    monkeypatch.setattr(workers, "_OVERTIME", 0)
    study = write(PLACES | {"grid": {"g": list(range(50))}})
    assert_same_bits(sweep.run(study, client=client), sweep.run(study))


def test_what_is_not_a_scheduler_is_named(cluster, client):
    worker = next(iter(client.nthreads()))
    for given, message in [
        (worker, "is a Dask worker"),
        ("nonsense://127.0.0.1:1", "tcp://HOST:PORT"),
        (7, "not 7"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            sweep.run(write(PLACES), client=given)
    with pytest.raises(sweep.InputError, match="a cluster has its own"):
        sweep.run("study.toml", workers=2, client=client)


def test_a_worker_killed_midway_changes_no_bit(cluster, client, uninterrupted):
    with ThreadPoolExecutor(1) as background:
        running = background.submit(sweep.run, write(SLOW), "out.nc", client=client)
        wait_until(lambda: journal_bytes("out.nc") > 600_000 or running.done())
        cluster.processes[-1].kill()
        assert not running.done()
        assert_same_bits(running.result(timeout=120), uninterrupted)
    assert len(client.nthreads()) == 1


def test_a_worker_with_other_versions_is_refused_before_any_work(cli, cluster, tmp_path_factory):
    record = tmp_path_factory.mktemp("site") / "SALib-0.9.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: SALib\nVersion: 0.9\n")
    with distributed.Client(cluster.address, set_as_default=False) as client:
        count = len(client.nthreads())
        worker = cluster.start_worker(PYTHONPATH=str(record.parent))
        wait_until(lambda: len(client.nthreads()) > count, worker)
        outcome = cli("run", write(PLACES), "--scheduler", cluster.address)
        worker.kill()
        worker.wait()
    assert outcome.code == 2
    assert re.search(r"worker tcp://127.0.0.1:\d+ has SALib 0.9 \(here 1", outcome.err)
    assert not files()


def test_a_cluster_object_without_workers_is_waited_for(tmp_path_factory, capsys):
    with (
        local_cluster(n_workers=0) as local,
        ThreadPoolExecutor(1) as background,
        Cluster(tmp_path_factory.mktemp("late")) as late,
    ):
        running = background.submit(sweep.run, write(PLACES), client=local)
        wait_until(lambda: "waiting for workers" in capsys.readouterr().err or running.done())
        late.address = local.scheduler_address
        late.start_worker()
        assert_same_bits(running.result(timeout=120), sweep.run("study.toml"))


def test_a_worker_that_joins_later_checks_the_versions_itself():
    with pytest.raises(sweep.RunError, match=r"has episweep .* \(here 0.0.1\)"):
        compute_chunks(Order(b"", 1, numerical_versions() | {"episweep": "0.0.1"}), [], {}, 1)


def test_a_lost_scheduler_ends_the_command_with_a_message(cli, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(connection, "_SECONDS_TO_CONNECT", 2)
    with Cluster(tmp_path_factory.mktemp("doomed")) as cluster, ThreadPoolExecutor(1) as background:
        cluster.start_scheduler()
        running = background.submit(cli, "run", write(PLACES), "-o", "out.nc", "--scheduler", cluster.address)
        wait_until(lambda: journal_bytes("out.nc") or running.done())
        time.sleep(0.5)
        cluster.scheduler.kill()
        outcome = running.result(timeout=60)
    assert outcome.code == 1
    assert "connection to the scheduler was lost" in outcome.err
    assert files() == ["out.nc.checkpoint"]


@pytest.mark.parametrize("listening", [True, False])
def test_a_scheduler_that_does_not_answer_is_bad_input(cli, listening, monkeypatch):
    monkeypatch.setattr(connection, "_SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        outcome = cli("run", write(PLACES), "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert outcome.code == 2
    assert "no Dask scheduler answered" in outcome.err
    assert not files()


@pytest.fixture
def old_dask(tmp_path_factory):
    """An environment in which Dask acts as an old version does towards a newer one."""
    folder = tmp_path_factory.mktemp("old")
    (folder / "sitecustomize.py").write_text(
        "import os, dask, distributed\n"
        "dask.__version__ = '2024.0.0'\n"
        "identity = distributed.Scheduler.identity\n"
        "distributed.Scheduler.identity = lambda self: identity(self)\n"
        "distributed.Worker.handle_scheduler = lambda *arguments: os._exit(0)\n"
    )
    (record := folder / "dask-2024.0.0.dist-info").mkdir()
    (record / "METADATA").write_text("Name: dask\nVersion: 2024.0.0\n")
    return {"PYTHONPATH": str(folder)}


def test_a_scheduler_of_another_version_is_named(cli, old_dask, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_scheduler(**old_dask)
        outcome = cli("run", write(PLACES), "--scheduler", cluster.address)
    assert (outcome.code, files()) == (2, [])
    assert "the scheduler has dask 2024.0.0 (here " in outcome.err


@pytest.mark.parametrize("call", [sweep.run, sweep.optimize])
def test_a_late_worker_that_dies_of_its_version_is_named(call, old_dask, tmp_path_factory, capsys):
    with (
        ThreadPoolExecutor(1) as background,
        local_cluster(n_workers=0) as local,
        Cluster(tmp_path_factory.mktemp("late")) as late,
    ):
        running = background.submit(call, write(PLACES if call is sweep.run else SEARCH), client=local)
        wait_until(lambda: "waiting for workers" in capsys.readouterr().err or running.done())
        late.address = local.scheduler_address
        late.start_worker(**old_dask)
        with pytest.raises(sweep.RunError, match=r"worker tcp://127.0.0.1:\d+ joined with dask 2024.0.0"):
            running.result(timeout=120)


def test_an_adaptive_cluster_sees_the_backlog(monkeypatch):
    """Each of the 48 chunks takes a second, so Dask should ask for about nine workers."""
    compute, most = Job.compute, [0]
    with local_cluster(n_workers=0, threads_per_worker=1, processes=False) as local:

        def slowly(job, *arguments):
            most[0] = max(most[0], len(local.scheduler.workers))
            time.sleep(0 if most[0] >= 4 else 1)
            return compute(job, *arguments)

        monkeypatch.setattr(Job, "compute", slowly)
        local.adapt(maximum=4, interval="200ms")
        sweep.run(write(PLACES | {"grid": {"g": list(range(48))}}), client=local)
    assert most[0] == 4
