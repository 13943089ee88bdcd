import warnings

import numpy as np
import pytest
import xarray as xr
from SALib.analyze import morris, sobol

import sweep
from sweep.analysis import _reanalyze
from sweep.analysis._verdict import Verdict
from sweep.store import _stored_runs

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

STUDY = {
    "model": "sirs_si_control",
    "preset": "outbreak",
    "seed": 0,
    "uncertain": {"b": [0.3, 1.0], "mu_v": [0.04, 0.1], "gamma_h": [0.1, 0.25]},
    "grid": {"u1": [0, 0.1], "u2": [0, 0.3, 0.6]},
    "design": {"method": "sobol", "n": 128, "second_order": True},
    "solver": {"t_end": 60, "times": [0, 20, 60]},
    "outputs": {"peak": "peak(I_h)", "curve": "series(I_h)"},
    "thresholds": {"peak": [500]},
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "sobol.nc"
    sweep.run(STUDY, path).close()
    return path


@pytest.fixture
def result(path):
    return xr.load_dataset(path)


@pytest.mark.parametrize(
    "design",
    [
        {"method": "sobol", "n": 64, "precision": 0.15},
        {"method": "lhs", "n": 50},
        {"method": "morris", "n": 8},
        {"method": "fast", "n": 70},
    ],
    ids=lambda design: design["method"],
)
def test_analysing_again_gives_the_bits_of_the_run(design):
    result = sweep.run(STUDY | {"design": design, "analysis": {"resamples": 10}})
    derived = [name for name in result.data_vars if name.startswith(("peak_", "curve_"))]
    assert sweep.analyze(result.drop_vars(derived)).equals(result)


def test_a_file_is_read_in_slabs(path, result, monkeypatch):
    for module in (_reanalyze, _stored_runs):
        monkeypatch.setattr(module, "VALUES_AT_ONCE", 1000)
    again = sweep.analyze(path)
    assert again.assign_attrs(analysis=0).identical(result.assign_attrs(analysis=0))


def test_options_and_thresholds_replace_the_studys(result):
    before = result.copy(deep=True)
    again = sweep.analyze(
        result, "pawn", thresholds={"peak": np.array([9.0, 3.0])}, quantiles=0.3, confidence=0.5
    )
    assert result.identical(before)
    assert again.peak_level.values.tolist() == [3, 9]
    assert again.peak_pawn.dims == ("u1", "u2", "factor")
    np.testing.assert_allclose(again.peak_quantile[..., 0], result.peak.quantile(0.3, "sample"))
    np.testing.assert_allclose(again.peak_ST_conf, result.peak_ST_conf * 0.67449 / 1.95996, rtol=1e-4)
    assert sweep.analyze(again).equals(result)


@pytest.mark.parametrize("selection", [{"u1": 0.1}, {"u2": [0.6, 0]}, {"u1": 0, "u2": 0.3, "time": 20}])
def test_cells_and_times_may_be_selected(result, selection):
    again = sweep.analyze(result.sel(selection).transpose("sample", ...))
    for name in ("peak_S1", "curve_ST", "curve_quantile"):
        assert again[name].equals(result.sel(selection)[name])


def test_variables_may_be_changed_or_added(result):
    again = sweep.analyze(result.assign(peak=result.peak + 1e6, big=result.peak > 500))
    np.testing.assert_allclose(again.peak_S1, result.peak_S1, atol=1e-6)
    np.testing.assert_allclose(again.big_mean, result.peak_exceedance[..., 0])


def test_a_failed_run_warns_with_its_parameters(result):
    result.peak[1, 2, 17] = np.nan
    with pytest.warns(
        sweep.SweepWarning, match=f"peak: 1 of 6,144 runs failed.*u2 = 0.6, b = {result.b[17]:.6g}"
    ):
        again = sweep.analyze(result)
    assert again.peak_S1.isnull().sum() == 3
    assert sweep.analyze(result, drop_failed=True).peak_S1.notnull().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.sortby("b"), "sorted"),
        (lambda r: r.isel(sample=slice(None, None, -1)), "sorted"),
        (lambda r: r.roll(sample=1), "sorted"),
        (lambda r: r.isel(sample=slice(512)), "filtered"),
        (lambda r: r.isel(sample=r.b > 0.5), "filtered"),
        (lambda r: r.assign(b=r.b.where(r.b > 0.5)), "masked"),
        (lambda r: r.drop_vars("mu_v"), '"mu_v" is missing'),
        (lambda r: r.isel(sample=0), "no output is left"),
        (lambda r: r.isel(u1=[]), "nothing is selected"),
        (lambda r: r.drop_attrs(), "not a result"),
        (lambda r: r.peak, "DataArray"),
        (lambda r: r.assign_attrs(kind="optimize"), "sweep optimize"),
    ],
)
@pytest.mark.parametrize("function", [sweep.analyze, lambda result: sweep.to_salib(result, "peak")])
def test_a_result_that_has_lost_its_design_is_refused(result, function, change, message):
    with pytest.raises(sweep.InputError, match=message):
        function(change(result))


def test_what_a_result_cannot_give_is_refused():
    with pytest.raises(sweep.InputError, match="need the rows of a sobol design"):
        sweep.analyze(sweep.run(STUDY | {"design": {"method": "lhs", "n": 40}}), "sobol")
    with pytest.raises(sweep.InputError, match="holds no runs"):
        sweep.analyze(sweep.run(STUDY | {"store": {"keep": "summary"}}))


def test_salib_gets_the_same_indices_from_the_exported_arrays(result):
    data = sweep.to_salib(result, "curve")
    assert data.Y.shape == (2, 3, 3, 1024)
    np.testing.assert_array_equal(data.X[:, 1], result[data.problem["names"][1]])
    expected = sobol.analyze(data.problem, data.Y[1, 2, 1], **data.options)
    np.testing.assert_allclose(result.curve_ST[1, 2, :, 1], expected["ST"], rtol=0, atol=1e-10)

    screened = sweep.run(STUDY | {"design": {"method": "morris", "n": 8, "levels": 6}}).sel(u1=0, u2=0)
    data = sweep.to_salib(screened.drop_vars("curve"))
    expected = morris.analyze(data.problem, data.X, data.Y, **data.options)
    np.testing.assert_allclose(screened.peak_mu_star, expected["mu_star"])
    with pytest.raises(sweep.InputError, match='Did you mean "peak"'):
        sweep.to_salib(result, "peek")


def test_the_command_prints_and_stores_only_when_asked(cli, path, result, tmp_path, monkeypatch):
    stored = path.read_bytes()
    warnings.simplefilter("always", sweep.SweepWarning)
    outcome = cli("analyze", path, "--method", "pawn", "--threshold", "peak=7", "--threshold", "peak=1/2")
    assert outcome.code == 0
    assert "PAWN" in outcome.out
    assert "P(> 0.5)" in outcome.out
    assert "warning: peak" in outcome.err
    assert path.read_bytes() == stored
    assert not list(tmp_path.iterdir())

    monkeypatch.setattr(_stored_runs, "VALUES_AT_ONCE", 1000)
    (tmp_path / "copy.nc").write_bytes(stored)
    assert cli("analyze", "copy.nc", "--method", "prcc", "-o", "copy.nc").code == 0
    warnings.simplefilter("ignore", sweep.SweepWarning)
    xr.testing.assert_identical(xr.load_dataset("copy.nc"), sweep.analyze(result, "prcc"))
    assert "Partial rank" in cli("show", "copy.nc").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "pwan"], "pawn"),
        (["--threshold", "peak"], "OUTPUT=LEVEL"),
        (["--threshold", "peek=1"], 'Did you mean "peak"'),
        (["--confidence", "95"], "[analysis] confidence"),
        (["--tolerance", "nan"], "[analysis] tolerance"),
        (["-o", "notes.txt"], "--overwrite"),
    ],
)
def test_the_command_refuses_bad_input(cli, path, tmp_path, arguments, message):
    (tmp_path / "notes.txt").write_text("mine")
    outcome = cli("analyze", path, *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_constant_output_warns_unless_it_is_plain_arithmetic_on_the_grid():
    with pytest.warns(sweep.SweepWarning) as caught:
        result = sweep.run(STUDY | {"outputs": STUDY["outputs"] | {"start": "at(I_h, 0)", "cost": "3 * u1"}})
    constant = [str(each.message) for each in caught if "constant" in str(each.message)]
    assert [message.split(":")[0] for message in constant] == ["start"]
    for name in ("start", "cost"):
        assert result[f"{name}_S1"].isnull().all()
        assert (result[f"{name}_verdict"] == Verdict.CONSTANT).all()


def test_a_table_is_analysed_again_unless_its_rows_were_changed(tmp_path):
    rows = np.random.default_rng(0).uniform([0.3, 0.04, 0.1], [1, 0.1, 0.25], (30, 3))
    np.savetxt(tmp_path / "draws.csv", rows, delimiter=",", header="b,mu_v,gamma_h", comments="")
    study = {key: value for key, value in STUDY.items() if key != "uncertain"}
    result = sweep.run(study | {"design": {"method": "table", "file": str(tmp_path / "draws.csv")}})
    (tmp_path / "draws.csv").unlink()
    assert sweep.analyze(result).equals(result)
    with pytest.raises(sweep.InputError, match="rows"):
        sweep.analyze(result.isel(sample=slice(20)))
