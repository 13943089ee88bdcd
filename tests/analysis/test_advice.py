"""A suggested n is one that a study may have, and that would help."""

import re

import pytest

import sweep
from sweep.analysis import _warnings
from sweep.analysis._verdict import Verdict
from tests.policy.toy import toy_study


def study(method, n, tolerance, **tables):
    uncertain = {"a": [1, 2], "u": [0, 1], "v": [0, 1]}
    analysis = {"tolerance": tolerance, "resamples": 10} | tables.pop("analysis", {})
    return toy_study({"z": "a * u + sin(5 * v)"}, uncertain, n, method, analysis=analysis, **tables)


@pytest.mark.parametrize("method", ["sobol", "lhs", "morris"])
def test_no_suggested_n_is_refused(method):
    suggestions = []
    for tolerance in (1e-2, 1e-3, 3e-4, 1e-4, 1e-6):
        with pytest.warns(sweep.SweepWarning) as caught:
            result = sweep.run(study(method, 128, tolerance))
        assert result.z_verdict == Verdict.NOT_CONVERGED
        text = " ".join(str(each.message) for each in caught)
        suggestions.append(n := int(result.z_suggested_n))
        assert re.findall(r"Try n = (\d+)", text) == ([str(n)] if n else [])
        assert ("No sample within the limits" in text) == (n == 0)
        sweep.Study(study(method, n or 128, tolerance))
    assert suggestions[0] > 128
    assert suggestions[-1] == 0


def test_no_n_is_suggested_beyond_the_rows_that_a_method_reads():
    with pytest.warns(sweep.SweepWarning, match="No sample within the limits"):
        result = sweep.run(study("lhs", 256, 0.002, analysis={"methods": ["delta"], "indices": False}))
    assert result.z_delta_suggested_n == 0


def test_with_a_precision_it_is_the_cap_that_has_to_rise():
    capped = study("sobol", 64, 0.05)
    capped["design"] |= {"precision": 0.02, "max_n": 128}
    with pytest.warns(sweep.SweepWarning) as caught:
        sweep.run(capped)
    (n,) = re.findall(r"Try max_n = (\d+)", " ".join(str(each.message) for each in caught))
    capped["design"]["max_n"] = 2 * int(n)
    assert sweep.run(capped).z_verdict == Verdict.CONVERGED


def warnings_of(study):
    with pytest.warns(sweep.SweepWarning) as caught:
        sweep.run(study)
    return " ".join(str(each.message) for each in caught)


def test_no_design_is_suggested_that_memory_cannot_hold(monkeypatch):
    wanting = study("morris", 128, 1e-2)
    assert "Try n" in warnings_of(wanting)
    monkeypatch.setattr(_warnings, "memory_limit", lambda: 1000)
    monkeypatch.setattr(_warnings, "_LARGE_BYTES", 1000)
    assert "Try n" not in warnings_of(wanting)


def test_dropping_runs_is_offered_only_if_some_would_be_left():
    assert "drop_failed" in warnings_of(toy_study({"z": "log(a - 1.1)"}, {"a": [1, 2]}))
    assert "drop_failed" not in warnings_of(toy_study({"z": "log(-a)"}, {"a": [1, 2]}))


def test_dependent_inputs_are_not_sent_to_a_sobol_design():
    bowl = toy_study({"z": "(a - 0.5)^2 + u / 100"}, {"a": [0, 1], "u": [0, 1]}, 2048, "lhs")
    assert "Use a Sobol design" in warnings_of(bowl)
    bowl["design"]["correlations"] = [{"between": ["a", "u"], "rank": 0.3}]
    assert 'effect. Use [analysis] methods = ["pawn"].' in warnings_of(bowl)
