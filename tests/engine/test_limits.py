"""What `check` promises of memory and time, and what happens under a cap."""

import re
import resource
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.engine._job import Job
from sweep.engine._needs import capacity, rehearsal
from sweep.engine._needs.memory import memory_of
from sweep.engine._run import load_study
from sweep.engine._sizing import plan_chunks
from sweep.study._sampling import memory
from tests.engine.studies import DECAY, SEARCH, SUMMARY, assert_same_bits, files, start, write

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def study(times, method, n, cells=1, **design):
    return DECAY | {
        "solver": DECAY["solver"] | {"step": 0.5, "times": np.linspace(0, 5, times).tolist()},
        "grid": {"k": np.linspace(0.1, 1, cells).tolist()},
        "design": {"method": method, "n": n, **design},
    }


WIDE = study(100_000, "sobol", 64)


@pytest.mark.parametrize(
    "content",
    [
        study(3000, "sobol", 64),
        study(3000, "lhs", 256),
        study(30, "sobol", 1024, cells=20, precision=0.3),
        pytest.param(study(1000, "sobol", 2048), marks=pytest.mark.slow),
        pytest.param(study(1000, "sobol", 2048) | SUMMARY, marks=pytest.mark.slow),
        pytest.param(study(3, "sobol", 2**19), marks=pytest.mark.slow),
        pytest.param(study(3, "lhs", 300_000), marks=pytest.mark.slow),
    ],
)
def test_the_estimate_of_memory_is_an_upper_bound_and_not_far_off(content):
    sweep.run(write(study(3, content["design"]["method"], 64)), "warm.nc")
    estimate = memory_of(Job(load_study(write(content)))).peak(1)
    tracemalloc.start()
    try:
        sweep.run("study.toml", "out.nc", workers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < estimate < 3.5 * peak


@pytest.mark.parametrize("cap", ["slurm", "cgroup"])
def test_4096_runs_of_100000_times_are_refused_at_once_under_a_cap(cap, cli, tmp_path_factory, monkeypatch):
    if cap == "slurm":
        monkeypatch.setenv("SLURM_MEM_PER_NODE", "1500")
    elif Path("/proc/self/cgroup").exists():
        monkeypatch.setattr(memory, "_CGROUPS", root := tmp_path_factory.mktemp("cgroup"))
        (root / "memory").mkdir()
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            (root / name).write_text("1500000000\n")
    else:
        pytest.skip("needs cgroups")
    outcome = cli("run", write(study(100_000, "sobol", 1024)))
    assert (outcome.code, files()) == (2, [])
    assert re.search(r"100,001 values for each run, .* GB of memory.* fewer times", outcome.err)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
@pytest.mark.parametrize(
    ("times", "n", "cells", "code"), [(80_000, 64, 1, 0), (10_000, 64, 4, 0), (100_000, 1024, 4, 2)]
)
@pytest.mark.slow
def test_under_ulimit_a_study_runs_or_is_refused(times, n, cells, code):
    caps = {resource.RLIMIT_AS: 3_000_000 << 10, resource.RLIMIT_CPU: 100}
    before = f"import resource\nfor kind, cap in {caps}.items(): resource.setrlimit(kind, (cap, cap))"
    process = start("run", write(study(times, "sobol", n, cells)), "-q", "--workers", 8, before=before)
    errors = process.communicate(timeout=600)[1]
    assert (process.returncode, "Traceback" in errors) == (code, False), errors


def test_fewer_threads_work_where_memory_is_short(capsys, monkeypatch):
    path = write(study(300, "sobol", 64, cells=100))
    expected = sweep.run(path)
    monkeypatch.setattr(capacity, "_memory_for_arrays", lambda: memory_of(Job(load_study(path))).peak(2.5))
    assert_same_bits(sweep.run(path, "out.nc", workers=8, progress=True), expected)
    assert "memory allows only 2 of 8 workers" in capsys.readouterr().err


@pytest.mark.slow
def test_check_counts_the_analysis_of_a_long_series(cli):
    """Its 256 runs take a tenth of a second."""
    text = cli("check", write(WIDE)).out
    amount, unit = re.search(r"memory  up to about ([\d.]+) ([MG])B", text).groups()
    assert 0.5 < float(amount) / (1000 if unit == "M" else 1) < 2
    assert float(re.search(r"time    about ([\d.]+) s", text)[1]) > 0.5


FIT = {
    "model": "decay.toml",
    "seed": 1,
    "uncertain": {"a": [0, 1]},
    "solver": {"t_end": 2},
    "observations": {
        "y": {
            "file": "y.csv",
            "time": "t",
            "column": "y",
            "expected": "series(y)",
            "dist": "normal",
            "sd": 0.1,
        }
    },
    "fit": {"draws": 400},
}


@pytest.mark.parametrize(("content", "command"), [(SEARCH, "optimize"), (FIT, "fit")])
def test_check_rehearses_a_search_or_a_fit(content, command, cli, monkeypatch):
    Path("y.csv").write_text("t,y\n1,0.5\n2,0.2\n")
    unfinished = {"optimize": "usually .* to ", "fit": "cannot be known before it runs"}[command]
    for seconds, expected in [
        (1e9, r"memory  about .*\ntime    about"),
        (0, rf"at least .*\ntime    {unfinished}"),
    ]:
        monkeypatch.setattr(rehearsal, "_SECONDS", seconds)
        outcome = cli("check", write(content))
        assert (outcome.code, files(), f"`sweep {command}`" in outcome.out) == (0, ["y.csv"], True)
        assert re.search(expected, outcome.out)


@pytest.mark.parametrize("keep", ["all", "summary"])
def test_hours_of_work_come_in_chunks_enough_for_a_thousand_cores(keep):
    names = [f"y{index}" for index in range(256)]
    model = {"name": "wide", "parameters": dict.fromkeys("abk", 1), "initial": dict.fromkeys(names, "a + b")}
    model = sweep.load_model(model | {"equations": {name: f"-k * {name}" for name in names}})
    changes = {"model": model, "outputs": {"last": "final(y0)"}, "store": {"keep": keep}}
    job = Job(load_study(study(2, "sobol", 2**18, cells=100) | changes))
    assert len(list(plan_chunks(job))) > 1000
