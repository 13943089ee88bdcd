"""The result as a file: its format, and when and how it is replaced."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.store._output import claimed, write_dataset
from sweep.store._provenance import provenance
from sweep.store._stored import open_result
from tests.engine.studies import DECAY, MODEL, PLACES, assert_same_bits, files, write

STORED = Path(__file__).with_name("format-1.nc")


def test_plain_readers_open_the_whole_result():
    greek = DECAY | {"description": "β & <b>", "outputs": DECAY["outputs"] | {"β": "a * b"}}
    result = sweep.run(write(greek), "out.nc")
    for engine in ("netcdf4", "h5netcdf"):
        xr.testing.assert_equal(xr.load_dataset("out.nc", engine=engine), result)
    assert result.factor.values.tolist() == ["a", "b"]
    assert (result.format_version, result.seed, result.title, result.attrs["model"]) == (
        1,
        5,
        "β & <b>",
        MODEL,
    )
    assert json.loads(result.versions)["numpy"] == np.__version__
    assert (result.k.long_name, result.k.units, result.time.units) == ("rate of decay", "1/day", "day")


def test_the_file_follows_the_cf_conventions():
    sweep.run(write(DECAY), "out.nc").close()
    with netCDF4.Dataset("out.nc") as file:
        assert (file.data_model, file.groups, file.Conventions) == ("NETCDF4", {}, "CF-1.11")
        for name, variable in file.variables.items():
            attributes = variable.ncattrs()
            assert variable.long_name, name
            assert name not in file.dimensions or "_FillValue" not in attributes
            if "flag_meanings" in attributes:
                assert variable.flag_values.dtype == variable.dtype
                assert len(variable.flag_values) == len(variable.flag_meanings.split())
        assert file["status"].flag_meanings.startswith("ok ")


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs ncdump")
def test_ncdump_reads_it():
    sweep.run(write(PLACES), "out.nc").close()
    dump = subprocess.run(["ncdump", "-v", "h,factor", "out.nc"], capture_output=True, text=True, check=True)
    assert "double z(g, h, sample)" in dump.stdout
    assert "h = 4, 5 ;" in dump.stdout


def test_awkward_attributes_are_saved_and_units_stay_numbers():
    units = {"span": "days", "date": "days since 2020-01-01", "onset": "hours since onset"}
    attributes = provenance(
        "run", "a\0b\ud800", "f", yes=True, nothing=None, huge=2**100, mixed=[1, "a", None]
    )
    dataset = xr.Dataset(
        {name: ("x", [1.5], {"units": unit}) for name, unit in units.items()}, attrs=attributes
    )
    write_dataset(dataset, "out.nc")
    read = xr.load_dataset("out.nc", decode_timedelta=True)
    assert [read[name].item() for name in units] == [1.5] * 3
    assert (read.yes, read.nothing, int(read.huge), json.loads(read.mixed)) == (1, "", 2**100, [1, "a", None])
    assert dataset.span.units == "days"


def test_a_dataset_backed_by_dask_is_written_with_its_values():
    write_dataset(xr.Dataset({"y": ("x", [1.5, 2.5])}, attrs=provenance("run", "", "f")).chunk(x=1), "out.nc")
    assert xr.load_dataset("out.nc").y.values.tolist() == [1.5, 2.5]


def test_only_the_same_study_replaces_a_result_unasked():
    sweep.run(write(PLACES), "out.nc")
    sweep.run(write(PLACES | {"description": "only reworded"}, "other.toml"), "out.nc")
    before = Path("out.nc").read_bytes()
    with pytest.raises(sweep.InputError, match=r"different study.*--overwrite"):
        sweep.run(write(PLACES | {"seed": 4}), "out.nc")
    write(PLACES)
    Path("decay.toml").write_text(MODEL.replace("-k * y", "-2 * k * y"))
    with pytest.raises(sweep.InputError, match="different study"):
        sweep.run("study.toml", "out.nc")
    assert Path("out.nc").read_bytes() == before
    assert sweep.run(write(PLACES | {"seed": 4}), "out.nc", overwrite=True).seed == 4
    assert files() == ["out.nc"]


@pytest.mark.parametrize(
    ("out", "overwrite", "message"),
    [
        ("notes.txt", False, "not a readable result"),
        ("study.toml", True, "never replaces a study"),
        (".", True, "is a folder"),
        ("new/", True, "is a folder"),
        ("notes.txt/out.nc", True, "is not a folder"),
        ("x" * 300, True, "too long"),
    ],
)
def test_unusable_outputs_are_refused(out, overwrite, message):
    Path("notes.txt").write_text("mine")
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(write(PLACES), out, overwrite=overwrite)
    assert files() == ["notes.txt"]
    assert Path("notes.txt").read_text() == "mine"


@pytest.mark.skipif(sys.platform == "win32", reason="links there need a privilege")
def test_a_link_is_followed_and_folders_are_made():
    os.symlink("scratch/deep/real.nc", "link.nc")
    sweep.run(write(PLACES), "link.nc")
    assert Path("link.nc").is_symlink()
    assert files("scratch/deep") == ["real.nc"]


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be replaced there")
def test_a_result_that_is_open_while_it_is_replaced_stays_whole():
    expected = sweep.run(write(PLACES))
    returned = sweep.run("study.toml", "out.nc")
    with xr.open_dataset("out.nc") as notebook:
        new = sweep.run(write(PLACES | {"seed": 4}), "out.nc", overwrite=True)
        assert_same_bits(notebook, expected)
    assert_same_bits(returned, expected)
    assert_same_bits(new, sweep.run("study.toml"))


def test_a_claimed_output_refuses_a_second_writer_and_a_stale_lock_does_not():
    with claimed("out.nc", "another", False), pytest.raises(sweep.InputError, match="another command"):
        sweep.run(write(PLACES), "out.nc")
    Path("out.nc.lock").write_text("12345")
    Path("out.nc.part").write_text("half a file")
    sweep.run("study.toml", "out.nc")
    assert files() == ["out.nc"]


def test_what_is_not_a_readable_result_is_named():
    result = sweep.run(write(PLACES), "out.nc")
    Path("cut.nc").write_bytes(Path("out.nc").read_bytes()[:5000])
    xr.Dataset({"x": 1}).to_netcdf("foreign.nc")
    write_dataset(result.assign_attrs(format_version=2), "future.nc")
    for name, message in {
        "absent.nc": "no such file",
        "study.toml": "not a NetCDF file",
        "cut.nc": "damaged or incomplete",
        "foreign.nc": "not a result of episweep",
        "future.nc": "format version 2.*Upgrade",
    }.items():
        with pytest.raises(sweep.InputError, match=f"{name}: .*{message}"):
            open_result(name)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_a_stored_result_of_format_1_opens_whole_and_repeats(cli):
    """Users hold files like this one. Never write it again: a new format gets a file of its own."""
    stored = xr.load_dataset(STORED)
    exact = np.exp(-stored.k) ** stored.time * (stored.a + 2 * stored.b)
    np.testing.assert_allclose(stored.path, exact.transpose(*stored.path.dims), rtol=1e-8)
    xr.testing.assert_allclose(sweep.run(STORED)[list(stored.data_vars)], stored, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(sweep.analyze(stored).last_ST, stored.last_ST, rtol=1e-7)
    assert "Sobol indices at k = 0.1" in cli("show", STORED).out
    shutil.copy(STORED, "out.nc")
    assert cli("run", STORED, "-o", "out.nc").code == 0


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_no_name_collides_with_the_dimension_of_a_labels_characters(tmp_path):
    names = [f"string{length}" for length in range(1, 9)]
    study = {
        "model": "sir_si",
        "uncertain": {"string": [0, 1], "β": [0, 1]},
        "design": {"method": "lhs", "n": 16},
        "outputs": dict.fromkeys(names, "string + β"),
    }
    with sweep.run(study, tmp_path / "a.nc") as result:
        assert result.factor.values.tolist() == ["string", "β"]
        np.testing.assert_array_equal(result.string6, result.string + result["β"])
