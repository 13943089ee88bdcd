"""Studies for the engine's tests. They share one small model, so that few kernels are compiled."""

import json
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr

MODEL = """
name = "decay"
time_unit = "days"
[parameters]
k = { value = 1, unit = "1/day", description = "rate of decay" }
a = 0.5
b = 0.5
g = 1
h = 1
[equations]
y = "-k * y"
[initial]
y = "a + 2 * b"
"""

# Each input has its own decimal place, so a swapped axis or a misplaced chunk shows in the value.
PLACES = {
    "model": "decay.toml",
    "seed": 3,
    "uncertain": {"a": [0, 1], "b": [0, 0.5]},
    "grid": {"g": [1, 2, 3], "h": [4, 5]},
    "design": {"method": "sobol", "n": 4096},
    "outputs": {"z": "a + 2 * b + 10 * g + 100 * h"},
    "thresholds": {"z": [421]},
}

DECAY = {
    "model": "decay.toml",
    "seed": 5,
    "uncertain": {"a": [0, 1], "b": [0, 1]},
    "grid": {"k": [0.1, 0.2, 0.4]},
    "design": {"method": "sobol", "n": 2048},
    "solver": {"t_end": 5, "method": "rk4", "step": 0.01, "times": [0, 1, 5]},
    "outputs": {"last": "final(y)", "path": "series(y)"},
    "thresholds": {"last": [1]},
}

# Many chunks, and long enough to be interrupted.
SLOW = DECAY | {"design": {"method": "sobol", "n": 16384}, "solver": DECAY["solver"] | {"step": 0.001}}

SEARCH = {
    "model": "decay.toml",
    "seed": 1,
    "outputs": {"z": "(g - 0.25)^2 + 1"},
    "policy": {"controls": {"g": [0, 1]}, "minimize": "z"},
}

SUMMARY = {"store": {"keep": "summary"}}


def write(study, path="study.toml"):
    """Writes the study, without its keys that are None, and its model beside it."""
    path = Path(path)
    path.with_name("decay.toml").write_text(MODEL)
    lines = [f"{key} = {_toml(value)}" for key, value in study.items() if value is not None]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def assert_same_bits(result, expected):
    """Only the place of the study file may differ."""
    first, second = (each.load().assign_attrs(study="") for each in (result, expected))
    xr.testing.assert_identical(first, second)
    for name, variable in second.variables.items():
        assert first[name].dtype == variable.dtype or variable.dtype.kind in "OU"


def start(*arguments, before=""):
    """`sweep ARGUMENTS...` as a process, which first runs the code `before`."""
    code = f"{before}\nfrom sweep.cli._app import main\nmain()"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def journal_bytes(output):
    return sum(path.stat().st_size for path in Path(f"{output}.checkpoint").glob("*.journal"))


def wait_until(condition, process=None, pause=0.005):
    deadline = time.monotonic() + 180
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(pause)


def files(folder="."):
    return sorted(path.name for path in Path(folder).iterdir() if path.suffix != ".toml")
