"""Files where open ones cannot be replaced, locks are missing, disks fill up and consoles lack letters."""

import errno
import gc
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import xarray as xr

import sweep
from sweep.store import _handles
from sweep.store._faults import writing
from tests.engine.studies import PLACES, assert_same_bits, files, start, write


@pytest.fixture
def as_on_windows(monkeypatch):
    replace = os.replace

    def unless_open(source, target):
        if {os.path.realpath(source), os.path.realpath(target)} & {
            f.path for f in psutil.Process().open_files()
        }:
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 5
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", unless_open)


@pytest.mark.parametrize("is_large", [False, True])
def test_what_we_opened_is_closed_before_it_is_replaced_and_keeps_its_numbers(
    is_large, as_on_windows, monkeypatch
):
    if is_large:
        monkeypatch.setattr(_handles, "_MOST_BYTES_COPIED", 0)
    expected = sweep.run(write(PLACES))
    part, copy = (
        sweep.run("study.toml", "out.nc").z.sel(g=2),
        sweep.run("study.toml", "out.nc").copy(deep=True),
    )
    new = sweep.run(write(PLACES | {"seed": 4}), "out.nc", overwrite=True)
    xr.testing.assert_equal(part, expected.z.sel(g=2))
    assert_same_bits(copy, expected)
    assert_same_bits(pickle.loads(pickle.dumps(new)), sweep.run("study.toml"))
    del part, copy
    gc.collect()
    assert files() == ["out.nc"]


def test_a_result_is_analysed_in_place(cli, as_on_windows):
    cli("run", write(PLACES), "-o", "out.nc")
    assert cli("analyze", "out.nc", "--method", "pawn", "-o", "out.nc").code == 0
    assert "z_pawn_verdict" in xr.load_dataset("out.nc")


def test_a_result_that_another_program_holds_is_replaced_once_it_lets_go(cli, as_on_windows):
    cli("run", write(PLACES), "-o", "out.nc")
    with Path("out.nc").open("rb"):
        refused = cli("run", "study.toml", "-o", "out.nc")
    assert (refused.code, "another program has this file open" in refused.err) == (1, True)
    assert "full" not in refused.err
    assert "(100%)" in cli("run", "study.toml", "-o", "out.nc").err


def finished(*arguments, **settings):
    process = start(*arguments, **settings)
    out, err = process.communicate(timeout=120)
    return process.returncode, out + err


def test_a_locked_result_is_not_called_damaged(cli, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    cli("run", write(PLACES), "-o", "out.nc")
    with Path("out.nc").open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        for command in (["show", "out.nc"], ["run", "study.toml", "-o", "out.nc"]):
            outcome = cli(*command)
            assert (outcome.code, outcome.err[:28]) == (2, "out.nc: this file is locked ")
        monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
        assert finished("show", "out.nc")[0] == 0


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
def test_a_file_system_without_locks_is_named_and_then_used(cli, tmp_path_factory, monkeypatch):
    cli("run", write(PLACES), "-o", "old.nc")
    library = tmp_path_factory.mktemp("shim") / "no-locks.so"
    source = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-o", library, "-"], input=source, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    for command in (["show", "old.nc"], ["run", "study.toml", "-o", "out.nc"]):
        code, text = finished(*command)
        assert (code, "HDF5_USE_FILE_LOCKING=FALSE" in text, files()) == (2, True, ["old.nc"])
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    assert (finished("run", "study.toml", "-o", "out.nc")[0], files()) == (0, ["old.nc", "out.nc"])


@pytest.mark.parametrize(
    "error",
    [RuntimeError("NetCDF: HDF error"), OSError(errno.EIO, "I/O error"), PermissionError(errno.EACCES, "")],
)
def test_a_disk_with_room_is_not_called_full(error):
    with pytest.raises(sweep.RunError, match="can be written") as caught, writing(Path("out.nc").absolute()):
        raise error
    assert "full" not in str(caught.value)


def test_a_disk_that_fills_up_is_called_full():
    """The disk is a small one of the command's own. The capacity check is told that it is large."""
    mount = 'mount -t tmpfs -o size=$0 none disk && exec "$@"'
    Path("disk").mkdir()
    small = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount]
    if not shutil.which("unshare") or subprocess.run([*small, "1m", "true"]).returncode:
        pytest.skip("needs a mount namespace")
    code = "from sweep.engine._needs import capacity as c; c._free_bytes = lambda *_: 1e12\n"
    code += "from sweep.cli._app import main; main()"
    for size in ("8k", "1500k"):
        command = [*small, size, sys.executable, "-c", code, "run", write(PLACES), "-o", "disk/out.nc"]
        outcome = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert (outcome.returncode, "the disk is full" in outcome.stderr) == (1, True), outcome.stderr


def test_a_path_that_the_console_cannot_encode_is_escaped(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    code, text = finished("run", write(PLACES), "-o", "São/β.nc")
    assert (code, files("São")) == (0, ["β.nc"])
    assert text.endswith("Wrote S\\xe3o/\\u03b2.nc\n")


@pytest.mark.skipif(sys.platform == "win32", reason="its paths are always text")
def test_a_path_that_is_not_text_is_refused_before_the_run(cli):
    outcome = cli("run", write(PLACES), "-o", os.fsdecode(b"S\xe3o.nc"))
    assert (outcome.code, "not text" in outcome.err, files()) == (2, True, [])
