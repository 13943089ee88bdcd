"""Jobs on a real SLURM. `make test-slurm` runs these. Its shortest time limit is a minute."""

import re
import signal
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import sweep
from tests.engine.cluster.slurm import one_node, output
from tests.engine.studies import PLACES, SEARCH, assert_same_bits, journal_bytes, start, wait_until, write

pytestmark = pytest.mark.slurm

STUDY = PLACES | {"grid": {"g": list(range(200))}}
JOB = {"system": "slurm", "cores": 1, "memory": "2GB", "queue": "compute", "walltime": "00:10:00"}

# While the file `dawdle` exists each cell takes 1.5 s, so that STUDY outlasts a job on any machine.
DAWDLING = """
import os, time
from sweep.engine._job import Job
evaluate = Job._evaluate
def slowly(job, chunk, rows):
    for _ in range(15 * len(chunk.cells)):
        time.sleep(0.1 * (os.path.exists("dawdle") and not job.stopped.is_set()))
    return evaluate(job, chunk, rows)
Job._evaluate = slowly
"""


@pytest.fixture(scope="module", autouse=True)
def _slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        with one_node(folder):
            yield


@pytest.fixture
def dawdling():
    """A line for a job's script."""
    Path("dawdle").touch()
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(DAWDLING)
    return 'export PYTHONPATH="site:$PYTHONPATH"'


def queued():
    return output("squeue", "--noheader", "--format=%A").split()


def wait_for_records(count, process):
    for _ in range(count):
        before = journal_bytes("out.nc")
        wait_until(lambda before=before: journal_bytes("out.nc") > before, process)


def state(number):
    return re.search(r"JobState=(\w+)", output("scontrol", "show", "job", number))[1]


def test_a_study_and_a_search_have_the_bits_of_threads(cli):
    two_jobs = write(JOB | {"jobs": 2, "cores": 2, "processes": 2}, "cluster.toml")
    for command, study in [(sweep.run, STUDY), (sweep.optimize, SEARCH)]:
        outcome = cli(command.__name__, write(study), "-o", "out.nc", "--overwrite", "--cluster", two_jobs)
        assert outcome.code == 0, outcome.err
        assert_same_bits(xr.load_dataset("out.nc"), command("study.toml"))
        wait_until(lambda: not queued(), pause=0.2)


def test_a_job_killed_at_its_time_limit_is_replaced_and_an_interrupted_run_resumes(cli, dawdling):
    brief = write(JOB | {"walltime": "00:01:00", "job_script_prologue": [dawdling]}, "cluster.toml")
    command = ("run", write(STUDY), "-o", "out.nc", "--cluster", brief)
    process = start(*command)
    wait_for_records(3, process)
    (first,) = queued()
    wait_until(lambda: set(queued()) - {first}, process, pause=1)
    assert state(first) == "TIMEOUT"
    wait_for_records(1, process)
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, "submitting another" in errors, "Traceback" in errors) == (
        130,
        True,
        False,
    ), errors
    wait_until(lambda: not queued(), pause=0.2)
    Path("dawdle").unlink()
    resumed = cli(*command)
    assert (resumed.code, "resuming from the checkpoint" in resumed.err) == (0, True)
    assert_same_bits(xr.load_dataset("out.nc"), sweep.run("study.toml"))


def test_jobs_that_expire_seconds_apart_do_not_end_the_run(dawdling):
    four = write(JOB | {"jobs": 4, "job_script_prologue": [dawdling]}, "cluster.toml")
    # With Dask giving up on a task at its first loss, four expiries try it harder than eight would.
    impatient = "import dask; dask.config.set({'distributed.scheduler.allowed-failures': 0})"
    process = start("run", write(STUDY), "-o", "out.nc", "--cluster", four, before=impatient)
    wait_for_records(7, process)
    first = queued()
    for number in first:
        output("scontrol", "update", f"JobId={number}", "EndTime=now+1")
        time.sleep(3)
    wait_until(lambda: not set(first) & set(queued()), process, pause=1)
    assert [state(number) for number in first] == ["TIMEOUT"] * 4
    Path("dawdle").unlink()
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert_same_bits(xr.load_dataset("out.nc"), sweep.run("study.toml"))


def test_a_command_killed_at_its_time_limit_continues_in_the_next_job(dawdling):
    script = f"{dawdling}; exec {sys.executable} -m sweep run {write(STUDY)} -o out.nc"
    states = []
    for log in ("first.log", "second.log"):
        number = output("sbatch", "--parsable", "--time=1", f"--output={log}", f"--wrap={script}")
        wait_until(lambda number=number: number not in queued(), pause=1)
        states.append(state(number))
        Path("dawdle").unlink(missing_ok=True)
    assert states == ["TIMEOUT", "COMPLETED"]
    assert "the same command continues" in Path("first.log").read_text()
    assert "resuming from the checkpoint" in Path("second.log").read_text()
    assert_same_bits(xr.load_dataset("out.nc"), sweep.run("study.toml"))
