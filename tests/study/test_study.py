import pickle
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep import InputError, Study
from sweep.model._model import definition_of, model_from_text
from sweep.study._planning import plan_from_document
from sweep.study._study import plan_of
from tests.reference import REFERENCE

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")

TEXT = """
model = "sirs_si_control"
preset = "outbreak"
seed = 1

[parameters]
theta_h = "1/90"
[initial]
I_h = 10

[uncertain]
b = [0.3, 1.0]
mu_v = { dist = "triangular", low = "1/30", mode = "1/15", high = "1/10" }

[grid]
u1 = { start = 0, stop = 0.5, num = 11 }
u2 = [0, 0.3, 0.6, 0.9]

[schedule]
u3 = { times = [0, 30, 90], values = [0, 0.8, 0] }

[design]
method = "sobol"
n = 64

[solver]
t_end = 365
times = { start = 0, stop = 365, num = 53 }

[outputs]
peak = "peak(I_h)"
attack_rate = "integral(new_cases) / N_h"

[thresholds]
peak = [100, 500]
"""
POLICY = '\n[policy]\ncontrols = { c = [0, 1] }\nminimize = "peak"\n'


def changed(changes, text=TEXT):
    """The study with these keys set."""
    data = tomllib.loads(text)
    for table, entries in tomllib.loads(changes).items():
        data[table] = data.get(table, {}) | entries if isinstance(entries, dict) else entries
    return data


def test_the_parts_of_a_study():
    study = Study(changed(""))
    assert study.runs == 11 * 4 * 64 * 4
    assert plan_of(study).grid["u1"].tolist() == [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
    assert plan_of(study).design.distributions["mu_v"].mode == 1 / 15
    assert plan_of(study).system.parameters["theta_h"] == 1 / 90
    assert plan_of(study).thresholds == {"peak": (100, 500)}
    assert repr(study) == (
        "<Study of sirs_si_control: sobol n=64 over b, mu_v; grid u1 (11) x u2 (4); "
        "outputs peak, attack_rate; 11,264 runs>"
    )


@pytest.mark.parametrize(
    ("entry", "values"),
    [
        ("start = 0, stop = 0.3, step = 0.1", [0, 0.1, 0.2, 0.3]),
        ("start = 0.1, stop = 0.8, step = 0.2", [0.1, 0.3, 0.5, 0.7]),
        ('start = 1, stop = 0, step = "-1/2"', [1, 0.5, 0]),
        ("start = 1, stop = 1, step = 7", [1]),
    ],
)
def test_a_range_with_a_step_includes_its_stop_only_if_it_lands_there(entry, values):
    assert plan_of(Study(changed(f"grid.u2 = {{ {entry} }}"))).grid["u2"].tolist() == values


def test_a_geometric_grid_has_round_values():
    grid = plan_of(Study(changed("grid.A_v = { start = 1e-3, stop = 1e3, num = 7, log = true }"))).grid
    assert grid["A_v"].tolist() == [0.001, 0.01, 0.1, 1, 10, 100, 1000]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("desing.n = 4", 'desing: unknown key. Did you mean "design"?'),
        ('model = "sir_is"', 'model: sir_is: is neither a built-in model nor a file. Did you mean "sir_si"?'),
        ('preset = "outbrake"', 'preset: the model has no preset "outbrake". Did you mean "outbreak"?'),
        ("seed = -1", "seed: should be greater than or equal to 0"),
        ("seed = true", "seed: should be a number"),
        ("parameters.gama_h = 1", 'gama_h: "gama_h" is not in the model, and nothing uses it. Did you mean'),
        ("uncertain.gama_h = [0, 1]", '[uncertain] gama_h: "gama_h" is not in the model'),
        ("grid.U3 = [0, 1]", 'Did you mean "u3"?'),
        ("uncertain.b = [1, 0.3]", "[uncertain] b: low (1) must be below high (0.3)"),
        ("uncertain.b = [1, 1]", "both 1"),
        ("uncertain.b = [0, inf]", "[uncertain] b: is inf"),
        ("uncertain.b = [1, 2, 3]", "a list of values in [grid]"),
        ("uncertain.b = 0.5", "A fixed value goes in [parameters]"),
        ('uncertain.b = { dist = "loguniform", low = 0, high = 1 }', "b: low must be above 0"),
        ('uncertain.b = { dist = "normal", mean = 0.5, sd = 0.2 }', "below its min of 0"),
        ('uncertain.beta_h = { dist = "lognormal", median = 0.4, sigma = 0.3 }', "give it low and high"),
        ('uncertain.b = { dist = "normal", mean = 1, sd = 0.1, low = 5 }', "almost none"),
        ('uncertain.b = { dist = "lognormal", median = 1, sigma = 500 }', "too wide or too narrow"),
        ('uncertain.b = { dist = "normal", mean = 1, std = 1 }', 'no argument "std". It takes: mean, sd,'),
        ('uncertain.b = { dist = "gamma", mean = 1 }', '"sd" is missing'),
        ('uncertain.b = { dist = "norml" }', 'Did you mean "normal"?'),
        ('uncertain.b = { dist = "triangular", low = 0, mode = 2, high = 1 }', "mode (2) must lie between"),
        ("uncertain.I_h = [1, 2]", 'Write I_h = "I_h_0" in [initial]'),
        ("uncertain.u1 = [0, 1]", '[grid] u1: "u1" is also in [uncertain]'),
        ("grid.u3 = [0, 1]", '[schedule] u3: "u3" is also in [grid]'),
        ('parameters.b = "0.5 + sin(t) / 9"', 'would replace the expression for "b"'),
        ("grid.u2 = [0, 1.5]", "above its max of 1"),
        ("grid.u2 = []", "is empty"),
        ('grid.u2 = [0.5, "1/2"]', "0.5 more than once"),
        ("grid.u1 = { start = 0, stop = 1, num = 3, log = true }", "above 0"),
        ("grid.u1 = { start = 0, stop = 1, step = -0.1 }", "[grid] u1: a step of -0.1 never leads from 0"),
        ("grid.u1 = { start = 0, stop = 1, step = 1e-9 }", "Take a longer step"),
        ("grid.u1 = { start = 0, stop = 1, step = 0.5, num = 3 }", "Give one of them"),
        ("grid.u1 = { start = 0, stop = 1, by = 0.1 }", "[grid] u1.by: unknown key"),
        ('uncertain.x = [0, 2]\nschedule.u3 = { times = [5], values = ["x"] }', '"u3" reaches 2'),
        ("design.levels = 6", 'is not used by method = "sobol"'),
        ('design = { method = "morris", levels = 5 }', "multiple of 2"),
        ('design = { method = "lhs", second_order = true }', "only by sobol"),
        ('design = { method = "fast" }', "too small for FAST"),
        ('design = { method = "table", file = "x.csv" }', "[design] n: is not used"),
        ('design.correlations = [{ between = ["b", "mu_v"], rank = 0.5 }]', 'Use method = "lhs"'),
        ('design.groups = { all = ["b", "mu_v"] }', "one group holds every parameter"),
        ('design.groups = { g = ["b"], h = ["b"] }', 'already in group "g"'),
        ('design.groups = { mu_v = ["b"] }', "name of a parameter outside it"),
        ('design.groups = { g = ["mu_h"] }', 'Did you mean "mu_v"?'),
        ("design.max_n = 128", "Add precision"),
        ("design = { precision = 0.01, max_n = 32 }", "below n = 64"),
        ("design.n = 268435456\ngrid.c = { start = 0, stop = 1, num = 100 }", "over the limit"),
        ('solver.method = "dopri"', 'Did you mean "dopri5"?'),
        ("solver.times = [0, 400]", "[solver] times: must lie from 0"),
        ("thresholds.peek = 1", 'Did you mean "peak"?'),
        ('outputs.b = "2 * b"', 'uses the name "b" for a parameter'),
        ('outputs.status = "b"', 'uses the name "status"'),
        ('outputs.y = "time"\ngrid.time = [1]', '[grid] time: the result uses the name "time"'),
        ('compare = { outcome = "peak", baseline = { u2 = 0.35 } }', "The nearest is 0.3"),
        ('compare.outcome = "peak"\nstore.keep = "summary"', "pairs single runs"),
    ],
)
def test_bad_input_names_its_place_and_remedy(changes, message):
    with pytest.raises(InputError, match=f"^study: .*{re.escape(message)}"):
        Study(changed(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ('policy.minimize = "peak + c"', "Name the expression in [outputs]"),
        ('policy.minimize = "y"\noutputs.y = "series(I_h)"', "is a series"),
        ("policy.controls = { u2 = [0, 2] }", 'controls.u2: "u2" reaches 2'),
        ("policy.controls = { u2 = [1, 0] }", "reversed"),
        ("policy.controls = { b = [0, 1] }", "also in [uncertain]"),
        ('policy.require = [{ output = "peak" }]', "either below or above"),
        ('policy.require = [{ output = "peak", below = 1, probability = 95 }]', "less than or equal to 1"),
        ('outputs.c_optimal = "c"', 'uses the name "c_optimal"'),
        ('policy.intervals = 3\noutputs.y = "2 * c"', '"c" changes in time'),
        ('design.method = "morris"', "needs a random sample"),
    ],
)
def test_a_bad_policy(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(changed(changes, TEXT + POLICY) | {"grid": None})


def test_a_sample_needs_a_design_and_a_design_a_sample():
    for missing, message in {"design": "needs a design", "uncertain": "nothing to sample"}.items():
        with pytest.raises(InputError, match=message):
            Study(changed("") | {missing: None})


def test_correlations_that_cannot_hold_together():
    pairs = [{"between": pair, "rank": 0.9} for pair in (["b", "mu_v"], ["b", "c"])]
    study = changed("uncertain.c = [0, 1]") | {"design": {"method": "lhs", "n": 99, "correlations": pairs}}
    with pytest.raises(InputError, match="cannot all hold"):
        Study(study)
    pairs.append({"between": ["c", "mu_v"], "rank": 0.8})
    assert plan_of(Study(study)).design.correlation[1, 2] == 0.8


def test_a_normal_that_no_design_takes_past_a_limit_is_accepted():
    study = Study(changed('uncertain.b = { dist = "normal", mean = 0.6, sd = 0.05 }'))
    assert plan_of(study).design.distributions["b"].reach[0] > 0


def test_a_parameter_outside_the_groups_is_its_own():
    study = Study(changed('uncertain.c = [0, 1]\ndesign.groups = { both = ["c", "b"] }'))
    assert (plan_of(study).design.groups, plan_of(study).design.factors) == (
        ("both", "mu_v", "both"),
        ("both", "mu_v"),
    )


def test_awkward_sizes_are_warned_of_once():
    with pytest.warns(sweep.SweepWarning, match="Use 1024"):
        study = Study(changed("design.n = 1000"))
    assert plan_from_document(plan_of(study).source.document()).runs == Study(study).runs
    with pytest.warns(sweep.SweepWarning, match="at least 129"):
        Study(changed('uncertain.c = [0, 1]\ndesign = { method = "fast", n = 100 }'))


def test_doubling_stops_at_the_last_n_within_the_cap():
    assert plan_of(Study(changed("design = { precision = 0.01, max_n = 1000 }"))).max_n == 512
    assert plan_of(Study(changed("design.precision = 0.01"))).max_n == 64 * 64


def test_without_outputs_a_study_gives_r0_if_the_model_has_one():
    expected = REFERENCE["models"]["sir_si"]["south_sulawesi"]["R0"]
    assert sweep.run({"model": "sir_si"}).R0.item() == pytest.approx(expected, rel=1e-10)
    plain = model_from_text('name = "m"\nequations.y = "-y"\ninitial.y = 1', "m.toml")
    with pytest.raises(InputError, match=r"such as last = \"final\(y\)\""):
        Study({"model": plain})


def rows(study):
    design = (plan_of(study) if isinstance(study, Study) else study).design
    return design.rows(0, design.size)["b"].tolist()


def test_seed_zero_repeats_and_an_omitted_seed_is_drawn_and_kept():
    assert rows(Study(changed("seed = 0"))) == rows(Study(changed("seed = 0"))) != rows(Study(changed("")))
    first, second = (Study(changed("") | {"seed": None}) for _ in range(2))
    assert first.seed != second.seed
    assert plan_of(first).fingerprint == plan_of(second).fingerprint
    assert (
        rows(plan_from_document(plan_of(first).source.document()))
        == rows(first)
        == rows(plan_of(second).with_seed(first.seed))
    )


@pytest.mark.parametrize(
    "changes",
    [
        "seed = 2",
        'preset = "tangerang"',
        "design.n = 128",
        "initial.I_h = 11",
        "grid.u2 = [0]",
        "solver.rtol = 1e-6",
    ],
)
def test_what_changes_the_result_changes_the_fingerprint(changes):
    assert plan_of(Study(changed(changes))).fingerprint != plan_of(Study(changed(""))).fingerprint


def test_a_study_is_the_same_wherever_its_files_lie_and_outlives_them(tmp_path):
    model = definition_of(sweep.load_model("sirs_si_control")).text
    (tmp_path / "models").mkdir()
    (tmp_path / "models/m.toml").write_text(f"# a copy\n{model}")
    text = 'description = "Où?"\n' + TEXT.replace('"sirs_si_control"', r"'models\m.toml'")
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    study = Study(tmp_path / "s.toml")
    (tmp_path / "models/m.toml").write_text(model.replace("gamma_h + c", "gamma_h + 2 * c"))
    assert (
        plan_of(Study(changed(""))).fingerprint
        == plan_of(study).fingerprint
        != plan_of(Study(tmp_path / "s.toml")).fingerprint
    )
    for copy in (
        plan_from_document(plan_of(study).source.document()),
        plan_of(pickle.loads(pickle.dumps(study))),
    ):
        assert (copy.fingerprint, copy.description, rows(copy)) == (
            plan_of(study).fingerprint,
            "Où?",
            rows(study),
        )


def test_a_dict_may_hold_a_model_and_arrays_and_is_not_shared():
    model = sweep.load_model("sirs_si_control", "tangerang", parameters={"b": 2, "c": 3})
    data = {"model": model, "parameters": {"c": np.float32(0.5)}, "grid": {"u1": np.arange(3), "u2": (0, 1)}}
    study = Study(data)
    data["parameters"]["c"] = 9
    rebuilt = plan_from_document(plan_of(study).source.document())
    assert [rebuilt.system.parameters[name] for name in ("A_v", "b", "c")] == [25000, 2, 0.5]
    assert rebuilt.runs == 6


def test_a_model_file_is_not_a_study(tmp_path):
    (tmp_path / "m.toml").write_text(definition_of(sweep.load_model("sir_si")).text)
    with pytest.raises(InputError, match="is a model file"):
        Study(tmp_path / "m.toml")


def test_notebooks_show_a_description_as_text():
    page = Study(changed('description = "<script>x</script>"'))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script" not in page


KEYS = [
    (table, key) for table, entries in changed("").items() if isinstance(entries, dict) for key in entries
]
ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "b", "1/0", "t", "normal", "\0"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["dist", "start", "stop", "num", "times", "values"]), inner, max_size=3
        )
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@settings(max_examples=200)
@given(st.sampled_from(KEYS), ANYTHING)
@pytest.mark.slow
def test_any_value_anywhere_is_accepted_or_refused_at_a_named_place(where, value):
    data = changed("")
    data[where[0]][where[1]] = value
    try:
        assert Study(data).runs > 0
    except InputError as error:
        assert str(error).startswith("study: [")


def test_a_sobol_study_does_not_wait_for_scipy_stats_or_salib():
    code = f"import sys, sweep; sweep.Study({changed('')})._plan.design.rows(0, 9); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"scipy.stats", "SALib"} & set(loaded)
