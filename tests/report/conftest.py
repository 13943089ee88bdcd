import warnings
from itertools import count

import pytest
from matplotlib import pyplot

import sweep
from tests.report import studies


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def make(tmp_path_factory):
    """Runs a study, of the decay model unless it names another, and gives the result as stored."""
    folder, numbers = tmp_path_factory.mktemp("report"), count()

    def run(study, model=studies.MODEL, command=sweep.run):
        stem = folder / str(next(numbers))
        stem.with_suffix(".toml").write_text(model, encoding="utf-8")
        with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
            return command({"model": stem.with_suffix(".toml")} | study, stem.with_suffix(".nc"))

    return run


@pytest.fixture(scope="session")
def linear(make):
    return make(studies.LINEAR)


@pytest.fixture(scope="session")
def decay(make):
    return make(studies.DECAY)


@pytest.fixture(scope="session")
def hostile(make):
    return make(studies.HOSTILE, studies.HOSTILE_MODEL)


@pytest.fixture(scope="session")
def ranks(make):
    outputs = {"Y": "a - 3 * b", "bowl": "(a - 0.5)^2 + 0.05 * b"}
    return make(
        {"seed": 1, "uncertain": studies.UNIFORM, "design": {"method": "lhs", "n": 2000}, "outputs": outputs}
    )


@pytest.fixture(scope="session")
def failing(make):
    """Every run fails at u = 2, half of them at u = 0.5, and none at u = 0."""
    study = {"grid": {"u": [2, 0.5, 0], "v": [0, 1]}, "outputs": {"Y": "sqrt(a - u) + b + v"}}
    return make(study | {"seed": 1, "uncertain": studies.UNIFORM, "design": {"method": "sobol", "n": 64}})


@pytest.fixture(scope="session")
def scheduled(make):
    """The best u follows t / 4, so its steps are 0.125, 0.375, 0.625 and 0.875."""
    policy = {"controls": {"u": [0, 1]}, "minimize": "J", "intervals": 4}
    study = {"solver": {"t_end": 4}, "outputs": {"J": "integral((u - t / 4)^2)"}, "policy": policy}
    return make(study, command=sweep.optimize)


@pytest.fixture(scope="session")
def folded(tmp_path_factory):
    """Equilibria at x = ±sqrt(r), of which the upper is stable."""
    path = tmp_path_factory.mktemp("fold") / "fold.toml"
    path.write_text(studies.FOLD_MODEL)
    return sweep.bifurcate(sweep.load_model(path, parameters={"k": 1}), "r", -1, 4)
