"""The dengue study at any size, and whole processes measured from outside."""

import compileall
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

TRAJECTORIES = 'R0 = "R0"\npeak = "peak(I_h)"\ncases = "integral(new_cases)"\n[solver]\nt_end = 365'
R0_ONLY = 'R0 = "R0"'
SUMMARY = '\n[store]\nkeep = "summary"'

_STUDY = """
model = "sirs_si_control"
preset = "outbreak"
seed = 1
[uncertain]
b = [0.3, 1.0]
beta_h = [0.2, 0.75]
beta_v = [0.2, 0.75]
mu_v = {{ dist = "triangular", low = "1/30", mode = "1/15", high = "1/10" }}
gamma_h = ["1/10", "1/4"]
A_v = {{ dist = "loguniform", low = 200, high = 2000 }}
[grid]
u1 = {{ start = 0, stop = 0.8, num = {levels} }}
u2 = [0, 0.3, 0.6, 0.9]
[design]
method = "sobol"
n = {n}
[thresholds]
R0 = [1]
[outputs]
{outputs}
"""


def write_study(folder: str, n: int, levels: int, outputs: str) -> Path:
    """It has 8 n rows in each of 4 * levels cells."""
    path = Path(folder, "study.toml")
    path.write_text(_STUDY.format(n=n, levels=levels, outputs=outputs))
    return path


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int


def python(*arguments: str, cores: int | None = None) -> Usage:
    """Wall time and peak resident memory of a Python process, which may be held to some cores."""
    for package in ("sweep", "kernels"):  # an installed copy has bytecode, and a checkout may not
        compileall.compile_dir(Path(__file__).parents[2] / package, quiet=1)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[-(cores or len(allowed)) :])
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    os.sched_setaffinity(0, allowed)
    errors = process.stderr.read() if process.stderr else b""
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(errors.decode())
    return Usage(seconds, 1024 * usage.ru_maxrss)


def sweep_run(study: Path, cores: int | None = None) -> Usage:
    """The whole command, with its default of one worker for each core."""
    result = study.with_suffix(".nc")
    usage = python("-m", "sweep", "run", str(study), "-o", str(result), cores=cores)
    result.unlink()
    return usage
