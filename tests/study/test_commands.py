"""sweep init and sweep schema."""

import json
import re
import tomllib
from pathlib import Path

import jsonschema
import pytest

from sweep import Study
from sweep.language._load import built_in_names, model_path
from sweep.study._study import plan_of

EXPERIMENTS = sorted((Path(__file__).parents[2] / "experiments").glob("*.toml"))
MODELS = {
    "no parameters": 'name = "m"\nequations.y = "-y"\ninitial.y = 1',
    "awkward names": """
        name = "m\\"\\n[x]"
        description = "two\\nlines = 1"
        parameters = { "β" = { value = 1, max = 1 }, peak = -2, last_mean = 3, time = 1, zero = 0 }
        equations."ζ" = "β * peak * last_mean * time * ζ + zero"
        initial."ζ" = 1
    """,
    "dated series": """
        name = "m"
        time_unit = "day"
        sets.place = ["a", "b's"]
        parameters = { "k[place]" = [1, 2], delay = 3, c = 0.1 }
        data.T = { times = [2021-03-01, 2021-06-01], values = [1, 2], lag = "delay" }
        equations."y[place]" = "-c * k[place] * T * y[place]"
        initial."y[place]" = 1
    """,
    "dated event": """
        name = "m"
        time_unit = "week"
        parameters.c = 0.1
        events.e = { at = 2021-03-01, set = { y = 1 } }
        equations.y = "-c * y"
        initial.y = 1
    """,
    "seasonal": """
        name = "m"
        infected = ["I"]
        parameters = { beta = "b * (1 + cos(t) / 2)", b = 0.3, gamma = 0.1 }
        equations = { S = "-beta * S * I", I = "beta * S * I - gamma * I" }
        initial = { S = 0.99, I = 0.01 }
        new_infections.I = "beta * S * I"
    """,
}


@pytest.mark.parametrize("model", MODELS)
def test_the_first_study_of_any_model_runs_from_another_folder(cli, model):
    Path("m.toml").write_text(MODELS[model], encoding="utf-8")
    assert cli("init", "m.toml", "-o", "studies/s.toml").code == 0
    assert cli("run", "studies/s.toml").code == 0


@pytest.mark.parametrize("model", built_in_names())
def test_the_first_study_of_a_built_in_is_valid_with_its_suggestions_too(cli, model):
    text = cli("init", model).out
    assert list(plan_of(Study(tomllib.loads(text))).outputs) == ["R0", "peak", "cases"]
    fuller = Study(tomllib.loads(re.sub(r"^# ((\w+|\".*\") = )", r"\1", text, flags=re.MULTILINE)))
    assert (len(plan_of(fuller).grid), plan_of(fuller).precision, len(plan_of(fuller).outputs)) == (
        1,
        0.01,
        5,
    )


def test_a_preset_sets_the_ranges(cli):
    study = tomllib.loads(cli("init", "siri_si", "--preset", "endemic").out)
    assert (study["preset"], study["uncertain"]["beta_v"]) == ("endemic", [0.361, 0.541])


def test_init_replaces_a_file_only_when_told_and_never_the_model(cli):
    Path("m.toml").write_text(MODELS["no parameters"])
    assert cli("init", "sir_si", "-o", "m.toml").code == 2
    assert cli("init", "m.toml", "-o", "m.toml", "--overwrite").code == 2
    assert Path("m.toml").read_text() == MODELS["no parameters"]
    assert cli("init", "sir_si", "-o", "m.toml", "--overwrite").code == 0


@pytest.mark.parametrize("path", EXPERIMENTS, ids=lambda path: path.stem)
def test_each_experiment_is_valid_and_fits_the_schema(cli, path):
    data = tomllib.loads(path.read_text(encoding="utf-8"))
    data = json.loads(json.dumps(data, default=str))  # editors pass dates on as text
    jsonschema.validate(data, json.loads(cli("schema", "study" if "model" in data else "model").out))
    assert "model" not in data or Study(path).description


def test_the_schemas_accept_the_built_ins_and_reject_mistakes(cli):
    model, study = (
        jsonschema.Draft202012Validator(json.loads(cli("schema", kind).out)) for kind in ("model", "study")
    )
    assert all(model.is_valid(tomllib.loads(model_path(name).read_text())) for name in built_in_names())
    assert not model.is_valid({"name": "m"})
    for mistake in (
        {"uncertain": {"b": {"dist": "normal", "mean": 1}}},
        {"design": {"method": "lhs", "n": 1}},
        {"x": 1},
    ):
        assert not study.is_valid({"model": "sir_si"} | mistake)
