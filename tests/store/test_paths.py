"""Paths with any letters, and files that another program holds. `make test-windows` runs these under Wine."""

import gc
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import sweep
from sweep import _netcdf_file
from tests.engine.studies import PLACES, assert_same_bits, files, write

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="other systems have no such limit")


def use_every_command(cli, folder, name):
    Path(folder).mkdir()
    study, output = write(PLACES, f"{folder}/{name}.toml"), f"{folder}/{name}.nc"
    for command in [
        ("run", study, "-o", output),
        ("analyze", output, "--method", "pawn", "-o", output),
        ("show", output),
        ("export", output, "-o", f"{folder}/{name}.csv"),
    ]:
        outcome = cli(*command)
        assert outcome.code == 0, outcome.err
    assert files(folder) == [f"{name}.csv", f"{name}.nc"]
    with sweep.run(study, output, overwrite=True) as result:
        assert_same_bits(result, sweep.run(study))


@pytest.mark.parametrize(("folder", "name"), [("José", "año"), ("中国 ж", "ไข้🦟")])
def test_any_letters_in_a_path(cli, folder, name):
    use_every_command(cli, folder, name)


@on_windows
@pytest.mark.parametrize(("folder", "name"), [("José", "año"), ("中国 ж", "ไข้🦟")])
def test_any_letters_on_a_disk_without_short_names(cli, folder, name, monkeypatch):
    home = Path("C:/plain")
    home.mkdir(exist_ok=True)
    monkeypatch.setattr(_netcdf_file, "_short_name", str)
    with tempfile.TemporaryDirectory(dir=home) as plain, monkeypatch.context() as patch:
        patch.chdir(plain)
        patch.setattr("tempfile.tempdir", plain)
        use_every_command(cli, folder, name)
        gc.collect()
        assert files() == [folder]


@on_windows
@pytest.mark.parametrize(
    "command",
    [
        ("run", "study.toml", "-o", "held.nc", "--overwrite"),
        ("export", "out.nc", "-o", "held.csv"),
        ("report", "out.nc", "-o", "held.html"),
    ],
    ids=lambda command: command[0],
)
def test_a_file_that_another_program_holds_gets_the_advice_to_close_it(cli, command):
    assert cli("run", write(PLACES), "-o", "out.nc").code == cli(*command).code == 0
    (held,) = Path().glob("held.*")
    before = held.read_bytes()
    # As a spreadsheet does, it lets others read the file, and no more.
    hold = (
        f"import _winapi; _winapi.CreateFile('{held}', 0x80000000, 1, 0, 3, 0, 0); print(flush=True); input()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as other:
        other.stdout.readline()
        outcome = cli(*command)
        other.communicate(b"\n")
    assert outcome.code != 0
    assert "Close it" in outcome.err
    assert held.read_bytes() == before
    assert cli(*command).code == 0
