"""Ranges that are planted in a study are found again."""

import numpy as np
import pytest

import sweep
from sweep.policy._explaining.prim import find_limits
from tests.engine.studies import write

pytestmark = pytest.mark.filterwarnings("ignore:.*(converged|monotone)")

STUDY = {
    "model": "decay.toml",
    "seed": 1,
    "uncertain": {"a": [0, 1], "b": [0, 1], "h": [0, 1]},
    "design": {"method": "lhs", "n": 4000},
    "analysis": {"indices": False},
}


@pytest.mark.parametrize(("inside", "outside"), [(1, 0), (0.8, 0.1), (1, 0.6)])
@pytest.mark.parametrize("count", [3, 30])
def test_a_planted_box_is_found_through_noise_and_idle_inputs(inside, outside, count):
    rng = np.random.default_rng(count)
    x = rng.random((count, 40_000))
    box = (x[0] > 0.7) & (x[2] > 0.2) & (x[2] < 0.6)
    limits = find_limits(x, rng.random(box.size) < np.where(box, inside, outside), box.size)
    assert limits.restricted == [0, 2]
    np.testing.assert_allclose(
        [limits.low[[0, 2]], limits.high[[0, 2]]], [[0.7, 0.2], [np.inf, 0.6]], atol=0.01
    )


@pytest.mark.parametrize("rows", [100, 10_000])
def test_noise_alone_gives_no_range(rows):
    rngs = map(np.random.default_rng, range(10))
    assert not any(find_limits(r.random((5, rows)), r.random(rows) < 0.3, rows).restricted for r in rngs)


def test_grid_keys_are_inputs_and_the_command_says_it_in_a_sentence(cli):
    outputs = {"z": "where(a > 0.7 and g < 2.5, 2, 0)"}
    result = sweep.run(write(STUDY | {"grid": {"g": [4, 1, 2, 3]}, "outputs": outputs}), "out.nc")
    found = sweep.explain(result, "z > 1")
    assert found.factor.values.tolist() == ["a", "b", "h", "g"]
    np.testing.assert_allclose(found.low, [0.7, -np.inf, -np.inf, -np.inf], atol=0.002)
    np.testing.assert_array_equal(found.high, [np.inf, np.inf, np.inf, 2.5])
    assert min(found.density, found.coverage) > 0.995
    assert "of runs with a above 0.7 and g below 2.5; these are" in cli("explain", "out.nc", "z > 1").out
    assert "in 0% of runs, and no range" in cli("explain", "out.nc", "z > 1", "--at", "g=3").out


def test_density_and_coverage_are_those_of_the_ranges(cli):
    found = sweep.explain(sweep.run(write(STUDY | {"outputs": {"z": "a + b"}})), "z > 1.2")
    a, b = np.random.default_rng(0).random((2, 10**6))
    inside, holds = (a > found.low.values[0]) & (b > found.low.values[1]), a + b > 1.2
    assert 0.7 < found.density < 0.97
    assert found.density == pytest.approx(holds[inside].mean(), abs=0.04)
    assert found.coverage == pytest.approx(inside[holds].mean(), abs=0.04)


@pytest.fixture
def options(cli):
    scenarios = {"nothing": {}, "spraying": {"parameters": {"g": 0}}}
    outputs = {"cases": "g * a", "cost": "(1 - g) * 6"}
    compare = {"outcome": "cases", "cost": "cost", "price": 10}
    sweep.run(
        write(STUDY | {"scenarios": scenarios, "outputs": outputs, "compare": compare}), "out.nc"
    ).close()


def test_where_an_option_is_the_best_follows_the_price(cli, options):
    assert sweep.explain("out.nc", best="spraying").low.sel(factor="a") == pytest.approx(0.6, abs=0.002)
    outcome = cli("explain", "out.nc", "--best", "nothing", "--price", "20")
    assert outcome.out.startswith("nothing is the best at a price of 20 in ")
    assert "with a below 0.3;" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give either a condition"),
        (["cases > 1"], "Keep to one, as with --at scenario=nothing"),
        (["casse > 1"], 'Did you mean "cases"'),
        (["2 > 1"], "names no output"),
        (["cases"], "condition"),
        (["cases > 1", "--price", "2"], "are for --best"),
        (["--best", "sprying"], 'Did you mean "spraying"'),
        (["--best", "spraying", "--cost", "cases"], "Give one with --price"),
        (["--best", "spraying", "--price", "1", "--price", "2"], "given twice"),
    ],
)
def test_a_question_without_an_answer_is_refused(cli, options, arguments, message):
    outcome = cli("explain", "out.nc", *arguments)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_an_element_can_be_named_and_failed_runs_are_left_out(cli):
    study = STUDY | {"sets": {"age": ["young", "old"]}, "parameters": {"w[age]": [1, 2]}}
    with pytest.warns(sweep.SweepWarning, match="failed"):
        result = sweep.run(write(study | {"outputs": {"z[age]": "w[age] * a + 1e-30 * log(b - 0.1)"}}))
    with pytest.warns(sweep.SweepWarning, match="400 failed runs left out"):
        found = sweep.explain(result, "z['old'] > 1")
    np.testing.assert_allclose(found.low, [0.5, -np.inf, -np.inf], atol=0.002)
