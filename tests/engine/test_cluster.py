"""A real scheduler and worker processes, on loopback, each in a folder and with a cache of its own."""

import ast
import json
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import psutil
import pytest
import xarray as xr

import sweep
from sweep.engine import _connection
from sweep.engine._remote import Order, compute_chunk
from sweep.store._provenance import numerical_versions
from tests.engine.studies import (
    DECAY,
    PLACES,
    SLOW,
    SUMMARY,
    assert_same_bits,
    files,
    journal_bytes,
    wait_until,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(not converged|Morris design)")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for process in self.processes:
            process.kill()
            process.wait()

    def start_scheduler(self):
        record = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(record))
        wait_until(lambda: record.exists() and record.read_text().endswith("}"), self.scheduler)
        self.address = json.loads(record.read_text())["address"]

    def start_worker(self, **environment):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)

    def _start(self, role, *arguments, **environment):
        home = self.folder / f"{role}-{len(self.processes)}"
        home.mkdir()
        environment = os.environ | {"EPISWEEP_CACHE": str(home / "cache")} | environment
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
        with (home / "log").open("w") as log:
            self.processes.append(
                subprocess.Popen(command, cwd=home, env=environment, stdout=log, stderr=log)
            )
        return self.processes[-1]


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


def test_few_tasks_are_in_flight_and_none_is_left(client, monkeypatch):
    held, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: held.append(len(client.futures)) or submit(*a, **k))
    sweep.run(write(PLACES | {"grid": {"g": list(range(40))}}), client=client)
    assert len(held) >= 40
    assert max(held) <= 12
    wait_until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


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
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=0, **settings) as local,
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
        compute_chunk(Order("", 1, numerical_versions() | {"episweep": "0.0.1"}), None, None)


def test_a_lost_scheduler_ends_the_command_with_a_message(cli, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(_connection, "_SECONDS_TO_CONNECT", 2)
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
    monkeypatch.setattr(_connection, "_SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        outcome = cli("run", write(PLACES), "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert outcome.code == 2
    assert "no Dask scheduler answered" in outcome.err
    assert not files()


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("SLURMCluster", ["#SBATCH -p compute", "#SBATCH --cpus-per-task=16", "#SBATCH -t 02:00:00"]),
        ("PBSCluster", ["#PBS -q workq", "#PBS -l select=1:ncpus=16", "#PBS -l walltime=02:00:00"]),
    ],
)
def test_the_job_scripts_of_the_manual(kind, directives):
    jobqueue = pytest.importorskip("dask_jobqueue")
    page = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text(encoding="utf-8")
    call = ast.parse(re.search(rf"{kind}\(\n.*?\n\)", page, re.DOTALL)[0], mode="eval").body
    settings = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    settings["scheduler_options"] = {
        "host": "127.0.0.1",
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    with getattr(jobqueue, kind)(**settings) as cluster:
        script = cluster.job_script()
        assert f"distributed.cli.dask_worker {cluster.scheduler_address} " in script
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
    assert all(directive in script for directive in directives)
    assert "--nthreads 4" in script
    assert "--nworkers 4" in script
