"""Compiling is shown, and Ctrl-C ends it."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from sweep.cli import _compiling
from tests.engine.studies import DECAY, PLACES, SEARCH, files, start, write

# Like LLVM, a default mutex that is locked twice stays outside Python, whatever signal comes.
ENDLESS_COMPILER = """
import ctypes
from kernels import cache
from sweep.cli import _compiling
mutex = ctypes.create_string_buffer(128)
cache._compile = lambda *_: [ctypes.CDLL(None).pthread_mutex_lock(mutex) for _ in "12"]
_compiling._SECONDS_IN_A_LOG = 0
"""
ON_THE_THREADS = "from sweep.engine._threads import Threads; Threads.prepare = lambda *_: None"


@pytest.mark.skipif(sys.platform != "linux", reason="relies on how Linux locks a mutex")
@pytest.mark.parametrize(
    ("command", "before"),
    [
        ("run study.toml", ON_THE_THREADS),
        ("inspect sir_si", ""),
        pytest.param("run study.toml", "", marks=pytest.mark.slow),
        pytest.param("check study.toml", "", marks=pytest.mark.slow),
        pytest.param("optimize search.toml", "", marks=pytest.mark.slow),
        pytest.param("bifurcate sir_si b 0.1 1", "", marks=pytest.mark.slow),
    ],
)
def test_a_command_says_that_it_compiles_and_ends_at_ctrl_c(command, before):
    write(DECAY)
    write(SEARCH | {"solver": {"t_end": 1}, "outputs": {"z": "g * final(y)"}}, "search.toml")
    with start(*command.split(), before=ENDLESS_COMPILER + before) as process:
        try:
            assert process.stderr.readline().startswith("compiling the model")
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=20) == 130
        except (AssertionError, subprocess.TimeoutExpired):
            process.kill()
            raise
        assert "Traceback" not in process.stderr.read()
    assert not Path("results").exists() or all(name.endswith(".checkpoint") for name in files("results"))


def test_a_terminal_gets_a_clock_that_is_wiped(capsys, monkeypatch):
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True, raising=False)
    notice = _compiling.CompileNotice()
    for now, is_compiling in [(100, True), (102, True), (102.1, True), (103, False)]:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        notice(is_compiling)
    shown, wiped = filter(None, capsys.readouterr().err.split("\r"))
    assert (shown[:9], shown[-4:], wiped) == ("compiling", " 2 s", " " * len(shown))


def test_a_disabled_compiler_is_named_without_a_traceback(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    process = start("run", write(PLACES), "-o", "out.nc")
    errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in errors) == (2, False)
    assert "NUMBA_DISABLE_JIT forbids. Unset" in errors
