"""Cluster files, with real workers that a stand-in for the batch system starts."""

import os
import re
import subprocess
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import xarray as xr

import sweep
from sweep.engine._cluster import jobs
from sweep.engine._cluster.file import read_cluster
from tests.engine.cluster import batch_system
from tests.engine.cluster.processes import WIDE
from tests.engine.studies import (
    PLACES,
    SEARCH,
    SLOW,
    assert_same_bits,
    files,
    journal_bytes,
    wait_until,
    write,
)

dask_jobqueue = pytest.importorskip("dask_jobqueue")

JOB = {"system": "slurm", "cores": 1, "memory": "2GB"}


@pytest.fixture(autouse=True)
def _batch_system(_empty_folder, tmp_path_factory, monkeypatch):
    batch_system.install(folder := tmp_path_factory.mktemp("bin"))
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(jobs, "_SECONDS_BETWEEN_QUERIES", 1)
    monkeypatch.setattr(jobs, "_SECONDS_FOR_A_RESTART", 1)
    yield
    for number in batch_system.running():
        batch_system.cancel(number)


def listening(process):
    family = [process, *process.children(recursive=True)]
    return {c.laddr.ip for each in family for c in each.net_connections() if c.status == "LISTEN"}


def test_a_job_that_ends_is_replaced_and_all_listen_on_loopback(cli, uninterrupted):
    with ThreadPoolExecutor(1) as background:
        arguments = ("run", write(SLOW), "-o", "out.nc", "--cluster", write(JOB, "cluster.toml"))
        running = background.submit(cli, *arguments)
        wait_until(lambda: journal_bytes("out.nc") > 300_000 or running.done())
        (first,) = batch_system.running()
        addresses = [listening(psutil.Process(number)) for number in (first, os.getpid())]
        batch_system.cancel(first)
        outcome = running.result(timeout=180)
    assert addresses == [{"127.0.0.1"}] * 2
    assert "jobs on other machines cannot reach it" in outcome.err
    assert "submitting another" in outcome.err
    assert (outcome.code, len(batch_system.submitted())) == (0, 2)
    wait_until(lambda: not batch_system.running())
    assert_same_bits(xr.load_dataset("out.nc"), uninterrupted)


@pytest.mark.slow
def test_a_search_replaces_the_job_of_a_cluster_made_in_python(capsys):
    settings = read_cluster(JOB | {"system": "pbs", "cores": 2, "processes": 2})[0].arguments()
    with ThreadPoolExecutor(1) as background, dask_jobqueue.PBSCluster(**settings) as cluster:
        cluster.scale(jobs=1)
        cluster.wait_for_workers(2)
        running = background.submit(sweep.optimize, write(SEARCH), client=cluster)
        wait_until(lambda: cluster.scheduler.tasks or running.done())
        batch_system.cancel(*batch_system.running())
        assert_same_bits(running.result(timeout=180), sweep.optimize("study.toml"))
    assert len(batch_system.submitted()) == 2


@pytest.mark.parametrize(
    ("system", "command", "study"), [("slurm", "run", PLACES), ("pbs", "optimize", SEARCH)]
)
@pytest.mark.slow
def test_a_job_whose_workers_never_join_shows_its_log(cli, system, command, study):
    broken = JOB | {"system": system, "python": "/no such/python"}
    outcome = cli(command, write(study), "--cluster", write(broken, "cluster.toml"))
    assert outcome.code == 1
    assert re.search(
        r"job \d+ ended before its workers joined.\n.*\n.*/no such/python.*\n.*interface =", outcome.err
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": "sge"}, "system: should be 'slurm' or 'pbs'"),
        ({"wall_time": "1:00"}, 'Did you mean "walltime"'),
        ({"cores": None}, "cores: is missing"),
        ({"jobs": 0}, "jobs: should be"),
        ({"memory": "lots"}, 'as in "16GB"'),
        ({"memory": "16"}, 'at least "0.5GB"'),
        ({"cores": 6, "processes": 4}, "should divide cores = 6"),
        ({"interface": "no-such"}, "has no interface"),
        ({"interface": "lo", "host": "127.0.0.1"}, "Keep one"),
        ({"resource_spec": "select=1"}, "only for PBS"),
        ({"log_directory": "study.toml/logs"}, "log_directory: cannot be made"),
        ({"log_directory": "logs#1"}, "log_directory: the batch system would misread #"),
        ({"log_directory": "100%"}, "log_directory: SLURM would read %"),
        ({"job_extra_directives": ["--qos=a\nrm x"]}, "a directive is one line"),
        ({"job_extra_directives": ["-M one,two"]}, "Give --clusters a single name"),
        ({"queue": "no-such-queue"}, "`sbatch` refused the job: error: invalid partition"),
    ],
)
def test_a_bad_cluster_file_is_named(cli, change, message):
    outcome = cli("run", write(PLACES), "--cluster", write(JOB | change, "cluster.toml"))
    assert (outcome.code, "results" in files()) == (2, False)
    assert outcome.err.splitlines()[-1].startswith("cluster.toml: ")
    assert message in outcome.err


def test_a_study_too_large_for_the_jobs_is_refused_before_any_is_submitted(cli):
    small = write(JOB | {"memory": "500MB"}, "cluster.toml")
    outcome = cli("run", write(WIDE), "-o", "out.nc", "--cluster", small)
    assert (outcome.code, batch_system.submitted()) == (2, [])
    assert 'cluster.toml: memory: "500MB" is too little for study.toml. Give at least' in outcome.err


@pytest.mark.parametrize(
    ("folder", "seen"),
    [
        ("/scratch/R&D", "/scratch/R&D"),
        ("$TMPDIR/a b;c", "/fast/a b;c"),
        ('~/it\'s "mine" `x` \\*', '/home/me/it\'s "mine" `x` \\*'),
        ("~", "/home/me"),
    ],
)
def test_the_shell_passes_the_local_directory_as_one_word(folder, seen):
    Path("echo").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    Path("echo").chmod(0o755)
    arguments = read_cluster(JOB | {"local_directory": folder, "python": "./echo"})[0].arguments()
    del arguments["scheduler_options"]
    script = dask_jobqueue.slurm.SLURMJob(scheduler="tcp://127.0.0.1:1", name="w", **arguments).job_script()
    variables = {"TMPDIR": "/fast", "HOME": "/home/me"}
    words = subprocess.check_output(["/bin/bash", "-c", script], env=variables, text=True).splitlines()
    assert words[words.index("--local-directory") + 1 :][:2] == [seen, "--no-dashboard"]


@pytest.mark.parametrize("directive", ["--clusters=far", "--clusters far", "-M far", "-Mfar"])
def test_jobs_on_another_slurm_cluster_are_asked_for_and_cancelled_there(cli, directive):
    broken = JOB | {"python": "/no/python", "job_extra_directives": [directive]}
    assert cli("run", write(PLACES), "--cluster", write(broken, "cluster.toml")).code == 1
    calls = [line.split() for line in Path("batch-calls").read_text().splitlines()]
    assert {call[0] for call in calls if "--clusters=far" in call} == {"squeue", "scancel"}


def test_a_cluster_file_needs_its_batch_system_and_no_scheduler(cli, monkeypatch):
    both = cli("run", write(PLACES), "--cluster", write(JOB, "cluster.toml"), "--scheduler", "127.0.0.1:1")
    assert (both.code, "Leave out --scheduler" in both.err) == (2, True)
    monkeypatch.setenv("PATH", "")
    for given in (JOB, "cluster.toml"):
        with pytest.raises(sweep.InputError, match="`sbatch` was not found"):
            sweep.run("study.toml", client=given)


@pytest.mark.parametrize(
    ("system", "directives"),
    [
        ("slurm", ["#SBATCH -p compute", "#SBATCH --cpus-per-task=16", "#SBATCH -t 02:00:00"]),
        ("pbs", ["#PBS -q compute", "#PBS -l select=1:ncpus=16", "#PBS -l walltime=02:00:00"]),
    ],
)
def test_the_job_scripts_of_the_manual(system, directives):
    page = (Path(__file__).parents[3] / "docs" / "clusters.md").read_text(encoding="utf-8")
    content = tomllib.loads(re.search(r"# cluster.toml\n(.*?)```", page, re.DOTALL)[1])
    loopback = next(name for name in psutil.net_if_addrs() if name.startswith("lo"))
    file, _ = read_cluster(content | {"system": system, "interface": loopback})
    with getattr(dask_jobqueue, f"{system.upper()}Cluster")(**file.arguments()) as cluster:
        script = cluster.job_script()
    expected = [*directives, "--nthreads 4", "--nworkers 4", f"--interface {loopback}"]
    assert [words for words in expected if words not in script] == []
