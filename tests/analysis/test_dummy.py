"""The dummy factor, and findings about inputs that depend on each other."""

import numpy as np
import pytest

import sweep
from tests.policy.test_information import ACT, NORMAL
from tests.policy.toy import toy_study

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

UNCERTAIN = {"a": [0, 1], "v": [0, 1], "w": [0, 1]}


def with_dummy(method, n, outputs=None, **tables):
    study = toy_study(outputs or {"z": "a - 2 * v + 0 * w"}, UNCERTAIN, n, method, **tables)
    study["design"]["dummy"] = True
    return study


@pytest.mark.parametrize(
    ("method", "n", "indices"),
    [
        ("sobol", 1024, {"sobol": "ST"}),
        ("fast", 4000, {"fast": "ST"}),
        ("morris", 20, {"morris": "mu_star"}),
        ("lhs", 4000, {"prcc": "prcc", "pawn": "pawn", "delta": "delta", "shapley": "shapley"}),
    ],
)
def test_only_what_matters_is_told_from_the_dummy(method, n, indices, tmp_path):
    result = sweep.run(with_dummy(method, n, analysis={"methods": list(indices)}))
    assert result.factor.values.tolist() == ["a", "v", "w", "dummy"]
    assert result.z.values == pytest.approx((result.a - 2 * result.v).values)
    for index in indices.values():
        assert result[f"z_{index}_above_dummy"].values.tolist() == [1, 1, 0, 0], index
    page = sweep.write_report(result, tmp_path / "page.html").read_text()
    assert "effect of w cannot be told from that of the dummy" in page
    assert "3 uncertain parameters" in page


def test_a_dummy_goes_with_a_table_series_and_a_comparison(tmp_path):
    rows = np.random.default_rng(0).random((500, 2))
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,v", comments="")
    outputs = {"z": "(a - u * v) * final(y)", "course": "a + 0.3 * v * series(y)"}
    study = toy_study(outputs, scenarios=ACT, solver={"t_end": 1, "times": [0, 1]})
    result = sweep.run(study | {"design": {"method": "table", "file": tmp_path / "rows.csv", "dummy": True}})
    assert result.course_prcc_above_dummy.isel(scenario=1, time=1).values.tolist() == [1, 1, 0]
    assert "z_prcc_above_dummy" not in sweep.analyze(result, "pawn", indices=False)
    assert set(sweep.compare(result, "z", price=1).factor.values) == {"a", "v"}
    sweep.write_report(result, tmp_path / "page.html")


def test_a_parameter_called_dummy_is_refused_only_with_the_key():
    study = toy_study({"z": "a + dummy"}, {"a": [0, 1], "dummy": [0, 1]})
    result = sweep.run(study)
    assert result.z_ST.values == pytest.approx([0.5, 0.5], abs=0.05)
    assert "z_ST_above_dummy" not in result
    study["design"]["dummy"] = True
    with pytest.raises(sweep.InputError, match="needs the name dummy"):
        sweep.Study(study)
    with pytest.raises(sweep.InputError, match='"dummy"'):
        sweep.Study(with_dummy("lhs", 64, {"z": "a + v + w + dummy"}))


def test_findings_on_dependent_inputs_rest_on_shapley_effects(tmp_path):
    """The output is a + v, where v has little spread, and the ignored w follows a."""
    uncertain = {"a": NORMAL, "v": NORMAL | {"sd": 0.1}, "w": NORMAL}
    study = toy_study({"z": "a + v + 0 * w"}, uncertain, 4000, "lhs")
    study["design"]["correlations"] = [{"between": ["a", "w"], "rank": 0.8}]
    with pytest.warns(sweep.SweepWarning, match="a and w depend on each other. PRCC"):
        result = sweep.run(study)
    page = sweep.write_report(result, tmp_path / "page.html").read_text()
    # With a normal correlation r, w gets r^2 / 2 of the variance of a.
    assert "main driver is a, with a Shapley effect of 66%; next is w, with 33%" in page
    assert "earns a share through correlation" in page
    assert "a and w depend on each other. PRCC" in page
    assert "Above all" not in page
