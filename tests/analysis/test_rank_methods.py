import numpy as np
import pytest
from scipy import stats

from sweep import InputError
from sweep.analysis._verdict import Verdict
from sweep.study._sampling.designs import LatinDesign, MorrisDesign, SobolDesign
from tests.analysis.functions import analyse, inputs, ishigami, lin, make_plan, table_design, unit_design


def regression_prcc(x, y):
    ranks, target = stats.rankdata(x, axis=1), stats.rankdata(y)
    result = []
    for index, own in enumerate(ranks):
        others = np.column_stack([np.ones(len(y)), np.delete(ranks, index, axis=0).T])
        left = [each - others @ np.linalg.lstsq(others, each)[0] for each in (own, target)]
        result.append(np.corrcoef(*left)[0, 1])
    return np.array(result)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("n", [7, 200, 70_000])
def test_prcc_equals_a_regression_on_ranks(n, ties):
    random = np.random.default_rng(n)
    x = random.normal(size=(4, n))
    x[1] += x[0]
    y = np.exp(x[0]) - x[1] + 0.05 * x[2] + random.normal(size=n)
    if ties:
        x, y = np.round(2 * x), np.round(y)
    found = analyse(table_design(x), y).dataset
    np.testing.assert_allclose(found.y_prcc, regression_prcc(x, y), rtol=0, atol=1e-10)
    predictors = np.column_stack([np.ones(n), stats.rankdata(x, axis=1).T])
    slopes, squares, *_ = np.linalg.lstsq(predictors, stats.rankdata(y))
    errors = np.sqrt(squares / (n - 5) * np.diag(np.linalg.inv(predictors.T @ predictors)))
    np.testing.assert_allclose(found.y_prcc_p, 2 * stats.t.sf(abs(slopes / errors), n - 5)[1:], 1e-6, 1e-300)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_relation_is_exactly_one(sign):
    analysis = analyse(unit_design(LatinDesign, 5000), lambda x: sign * np.exp(x[1]))
    assert analysis.dataset.y_prcc.values.tolist() == [0, sign, 0]
    assert analysis.dataset.y_prcc_p.values.tolist() == [1, 0, 1]
    assert analysis.dataset.y_prcc_low[1] == analysis.dataset.y_prcc_high[1] == sign
    assert not analysis.warnings


@pytest.mark.parametrize("n", [50, 400])
@pytest.mark.parametrize(
    "function",
    [lambda x: lin(x) + 0.3 * x[2], lambda x: x[0] * x[1] ** 2, lambda x: np.maximum(x[0] + x[1] - 1.2, 0)],
)
def test_prcc_intervals_cover_and_are_not_idly_wide(function, n):
    random = np.random.default_rng(1)
    many = random.random((3, 100_000))
    truth = regression_prcc(many, function(many))
    repeats = [analyse(table_design(random.random((3, n))), function).dataset for _ in range(60)]
    value, low, high = (np.array([each[f"y_prcc{end}"] for each in repeats]) for end in ("", "_low", "_high"))
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    assert ((high - low).mean(axis=0) < 7 * value.std(axis=0)).all()


def test_too_few_rows_are_refused():
    with pytest.raises(InputError, match=r"\[design\] n: PRCC of 3 parameters needs at least 6 rows"):
        make_plan(unit_design(LatinDesign, 5))
    assert "y_prcc" not in analyse(unit_design(LatinDesign, 5), lin, indices=False).dataset


@pytest.mark.parametrize("n", [100, 5000])
def test_a_response_that_turns_gets_a_warning(n):
    analysis = analyse(unit_design(LatinDesign, n), lambda x: (x[0] - 0.5) ** 2 + 0.01 * x[1])
    assert abs(analysis.dataset.y_prcc[0]) < 0.1
    assert analysis.dataset.y_prcc_monotone.values.tolist() == [0, 1, 1]
    assert "the response to a is not monotone" in analysis.warnings[-1]


@pytest.mark.parametrize("n", [20, 200, 20_000])
def test_monotone_responses_get_no_such_warning(n):
    design = unit_design(LatinDesign, n, 5)
    a, b, c, d, _ = inputs(design)
    y = np.array([a + 2 * b, a * b / (c + 0.1), np.maximum(a + b - 1.3, 0), np.exp(9 * a) - 50 * d, a > 0.5])
    assert analyse(design, y).dataset.y_prcc_monotone.all()


def test_inputs_that_cannot_be_told_apart_have_no_prcc():
    a, b, noise = np.random.default_rng(0).random((3, 300))
    y = a + b + noise
    analysis = analyse(table_design(np.array([a, np.exp(a), b, 0 * a])), y)
    expected = regression_prcc(np.array([a, b]), y)[1]
    np.testing.assert_allclose(analysis.dataset.y_prcc, [np.nan, np.nan, expected, np.nan])
    assert "PRCC is NaN for a, b, d" in analysis.warnings[-1]


def test_failed_and_infinite_runs():
    design = unit_design(LatinDesign, 400)
    x = inputs(design)
    y = lin(x) + x[2] ** 2
    values = np.array([np.where(y > 3, np.nan, y), np.where(y > 3, np.inf, y), y + np.inf, 0 * y])
    assert analyse(design, values).dataset.y_verdict.values.tolist() == [3, 4, 4, 2]
    found = analyse(design, values, may_be_infinite=True).dataset
    assert found.y_prcc[[0, 2, 3]].isnull().all()
    assert found.y_verdict[2] == Verdict.CONSTANT
    np.testing.assert_allclose(found.y_prcc[1], regression_prcc(x, values[1]))
    dropped = analyse(design, values, drop_failed=True).dataset
    np.testing.assert_allclose(dropped.y_prcc[:2], [regression_prcc(x[:, y <= 3], y[y <= 3])] * 2)


def test_regional_is_the_distance_between_the_two_groups_of_runs():
    x = np.random.default_rng(0).random((3, 2000))
    x[1] = np.round(5 * x[1])
    y = x[0] + x[1] / 5
    found = analyse(table_design(x), y, levels=[0.5, 1.2, 9]).dataset
    for level in (0.5, 1.2):
        expected = stats.ks_2samp(x[:, y > level], x[:, y <= level], axis=1)
        np.testing.assert_allclose(found.y_regional.sel(y_level=level), expected.statistic, atol=1e-14)
        np.testing.assert_allclose(found.y_regional_p.sel(y_level=level), expected.pvalue, atol=0.02)
    assert found.y_regional.sel(y_level=9).isnull().all()
    assert analyse(table_design(x), y, levels=[9]).dataset.y_regional_verdict == Verdict.CONSTANT


def test_a_sobol_design_lends_only_its_independent_rows():
    design = unit_design(SobolDesign, 512, groups=("p", "p", "q"))
    x = inputs(design).reshape(3, 512, -1)[:, :, [0, -1]].reshape(3, -1)
    y = ishigami(x)
    found = analyse(design, ishigami, levels=[3], methods=["prcc"]).dataset
    assert found.y_S1.dims == ("factor",)
    assert found.y_prcc.dims == ("parameter",)
    assert found.y_prcc.rows_used == 1024
    np.testing.assert_allclose(found.y_prcc, regression_prcc(x, y))
    np.testing.assert_allclose(
        found.y_regional[0], stats.ks_2samp(x[:, y > 3], x[:, y <= 3], axis=1).statistic
    )


@pytest.mark.parametrize(
    ("kind", "method", "message"),
    [
        (LatinDesign, "sobol", "need the rows of a sobol design"),
        (MorrisDesign, "prcc", "needs a random sample"),
        (LatinDesign, "regional", r"needs \[thresholds\]"),
    ],
)
def test_a_method_that_does_not_suit_the_design_is_refused(kind, method, message):
    with pytest.raises(InputError, match=message):
        make_plan(unit_design(kind, 64), methods=[method])


@pytest.mark.parametrize("n", [60, 1400])
def test_rounding_does_not_widen_the_limits_of_a_perfect_relation(n):
    found = analyse(unit_design(LatinDesign, n), lambda x: x[0]).dataset
    np.testing.assert_allclose(found.y_prcc_high[1:], np.tanh(stats.norm.ppf(0.975) / np.sqrt(n - 5)))
