"""R0 and its relatives, for models whose disease-free state is given or plain."""

import numpy as np
import pytest

import sweep
from kernels.kernel import MapKernel
from kernels.status import Status
from kernels.steady.perron import leading_eigenvalue
from sweep import InputError
from tests.building import make_model
from tests.model.steady.oracles import Draws

SIR = {"S": "-beta * S * I / N", "I": "beta * S * I / N - gamma * I", "R": "gamma * I"}
START = {"S": 990, "I": 10, "R": 0}


def sir(equations=None, initial=START, new="beta * S * I / N", parameters=None, **tables):
    values = {"beta": 0.3, "gamma": 0.1} | (parameters or {})
    tables = {"parameters": values, "define": {"N": "S + I + R"}, "new_infections": {"I": new}} | tables
    return make_model(SIR | (equations or {}), initial, ["I"], **tables)


@pytest.mark.parametrize(
    ("initial", "given", "expected"),
    [
        (START, {}, 3),
        ({"S": 490, "I": 10, "R": 500}, {}, 1.5),
        (START, {"S": 500, "R": 500}, 1.5),
        (START, {"R": 500}, 1.5),
        (START, {"S": 500}, 1.5),
        ({"S": 490, "I": 10, "R": 500}, {"R": 0}, 3),
    ],
)
def test_closed_sir(initial, given, expected):
    assert sir(initial=initial, disease_free=given).r0().item() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["lambda", "β", "np", "E", "work", "count"])
def test_any_name_is_ordinary(name):
    model = make_model(
        {"S": f"-{name} * S * I", "I": f"{name} * S * I - gamma * I"},
        {"S": 0.9, "I": 0.1},
        ["I"],
        parameters={name: 0.3, "gamma": 0.1},
        new_infections={"I": f"{name} * S * I"},
    )
    assert model.r0({name: [0.3, 0.5]}).values == pytest.approx([3, 5])


def test_a_model_without_parameters():
    model = make_model(
        {"x": "3 * x * (1 - x) - x"}, {"x": 0.1}, ["x"], new_infections={"x": "3 * x * (1 - x)"}
    )
    assert model.r0().item() == 3


def test_new_infections_written_differently_cost_no_digits():
    model = sir({"I": "I * (S / N * beta - gamma)"})
    assert model.r0({"beta": 1e12 / 3}).item() == pytest.approx(1e13 / 3, rel=1e-14)


def matrices(kind, count, size):
    generator = np.random.default_rng(1)
    dense = generator.uniform(0, 1, (count, size, size))
    return {
        "dense": dense,
        "sparse": dense * (generator.uniform(size=dense.shape) < 1.5 / size),
        "periodic": dense * np.roll(np.eye(size), 1, axis=0),
        "rank one": dense[:, :1] * dense[:, :, :1],
        "triangular": np.triu(dense),
        "defective": np.triu(dense, 1) + np.eye(size),
        "nilpotent": np.triu(dense, 1),
        "weakly coupled": dense * 1e-9 + np.eye(size),
        "zero": 0 * dense,
        "negative diagonal": dense - np.eye(size) * 10 ** generator.uniform(-2, 2, (count, size, 1)),
    }[kind]


KINDS = "dense,sparse,periodic,rank one,triangular,defective,nilpotent,weakly coupled,zero,negative diagonal"


@pytest.mark.parametrize("size", [2, 3, 9])
def test_leading_eigenvalue_of_every_kind_of_matrix(size):
    names = [[f"{i} {j}" for j in range(size)] for i in range(size)]
    kernel = MapKernel(
        np.ravel(names).tolist(), lambda w, a: [leading_eigenvalue(w, [[a[x] for x in r] for r in names])]
    )
    for kind in KINDS.split(","):
        plain = matrices(kind, 500, size)
        units = 10 ** np.random.default_rng(2).uniform(-6, 6, (500, size, 1))
        for matrix in plain, plain * units / units.swapaxes(1, 2):
            [found] = kernel({x: matrix[:, i, j] for i, r in enumerate(names) for j, x in enumerate(r)}, 500)
            tolerance = 1e-12 if kind == "negative diagonal" else 0
            assert found == pytest.approx(
                np.linalg.eigvals(plain).real.max(axis=1), rel=1e-12, abs=tolerance
            ), kind


GROUPS = range(10)
PEOPLE = np.linspace(1e5, 3e4, 10)
CONTACTS = 0.3 + 4 * np.exp(-abs(np.subtract.outer(GROUPS, GROUPS))) * np.linspace(1, 0.5, 10)


@pytest.mark.slow
def test_forty_states_with_a_contact_matrix():
    equations, initial, define = {}, {}, {}
    for i in GROUPS:
        force = " + ".join(f"{CONTACTS[i, j]} * I{j} / N{j}" for j in GROUPS)
        define |= {
            f"N{i}": f"S{i} + E{i} + I{i} + R{i}",
            f"cases{i}": f"{'young' if i < 3 else 1} * beta * S{i} * ({force})",
        }
        equations |= {f"S{i}": f"omega * R{i} - cases{i}", f"E{i}": f"cases{i} - (sigma + fade) * E{i}"}
        equations |= {
            f"I{i}": f"sigma * E{i} - gamma * I{i}",
            f"R{i}": f"gamma * I{i} + fade * E{i} - omega * R{i}",
        }
        initial |= {f"S{i}": PEOPLE[i] - 900, f"E{i}": 100, f"I{i}": 300, f"R{i}": 500}
    values = {"beta": 0.04, "sigma": 0.3, "gamma": 0.2, "omega": 0.005, "fade": 0.1, "young": 0.5}
    infected = [name for name in equations if name[0] in "EI"]
    new = {f"E{i}": f"cases{i}" for i in GROUPS}
    model = make_model(equations, initial, infected, parameters=values, define=define, new_infections=new)
    sample = Draws(50).around(values, 3)
    outputs = {
        "R": "R0",
        "growth": "growth_rate",
        "T": "R_type(I0)",
        "e": "elasticity(R0, young)",
        "S": "disease_free(S9)",
    }
    found = model.evaluate(outputs, sample)

    def mixing(young):
        return (
            sample["beta"][:, None, None]
            * np.where(np.arange(10) < 3, young[:, None], 1)[..., None]
            * CONTACTS
        )

    def radius(matrix):
        return np.linalg.eigvals(matrix).real.max(axis=1)

    leave, gamma = sample["sigma"] + sample["fade"], sample["gamma"]
    k, mix = (
        mixing(sample["young"]) * (sample["sigma"] / leave / gamma)[:, None, None],
        radius(mixing(sample["young"])),
    )
    assert found.R.values == pytest.approx(radius(k), rel=1e-12)
    assert found.S.values == pytest.approx(PEOPLE[9], rel=1e-13)
    growth = (np.sqrt((leave - gamma) ** 2 + 4 * sample["sigma"] * mix) - leave - gamma) / 2
    assert found.growth.values == pytest.approx(growth, abs=1e-13)
    up, down = (radius(mixing(sample["young"] * np.exp(h))) for h in (1e-5, -1e-5))
    assert found.e.values == pytest.approx(np.log(up / down) / 2e-5, abs=1e-8)
    loops = k[:, 0, 0] + (k[:, :1, 1:] @ np.linalg.solve(np.eye(9) - k[:, 1:, 1:], k[:, 1:, :1])).ravel()
    assert 5 < (radius(k[:, 1:, 1:]) < 1).sum() < 45
    assert found["T"].values == pytest.approx(np.where(radius(k[:, 1:, 1:]) < 1, loops, np.inf), rel=1e-10)


def test_host_to_host_with_latent_stages_and_a_separate_strain():
    model = make_model(
        {
            "E": "a * z - s * E",
            "x": "s * E - r * x",
            "y": "a * x - (n + g) * y",
            "z": "n * y - g * z",
            "other": "c * other - other",
        },
        dict.fromkeys(["E", "x", "y", "z", "other"], 0),
        ["E", "x", "y", "z", "other"],
        parameters={"a": 0.3, "s": 0.2, "r": 0.1, "n": 0.1, "g": 0.2, "c": 1},
        new_infections={"E": "a * z", "y": "a * x", "other": "c * other"},
    )
    outputs = {
        "R": "R0",
        "host": "R_type(x)",
        "vector": "R_type(z)",
        "strain": "R_type(other)",
        "e": "elasticity(R0, c)",
    }
    found = model.evaluate(outputs, {"c": [1, 2]})
    assert found.R.values == pytest.approx([1.5**0.5, 2])
    assert found.host.values == pytest.approx(1.5) == found.vector.values
    assert found.strain.values == pytest.approx([1, 2])
    assert found.e.values == pytest.approx([0, 1], abs=1e-12)


def test_elasticity_follows_derived_parameters():
    model = sir(
        {"I": "beta * S * I / N - (gamma + death) * I"},
        parameters={
            "beta": "contacts * chance",
            "contacts": 6,
            "chance": 0.05,
            "days": 10,
            "gamma": "1 / days",
            "death": "0.25 * gamma",
        },
    )
    names = ["beta", "contacts", "days", "gamma", "death"]
    found = model.evaluate({f"of_{name}": f"elasticity(R0, {name})" for name in names})
    assert [x.item() for x in found.values()] == pytest.approx([1, 1, 1, -1, -0.2], rel=1e-13)


BIRTHS = {"S": "births - beta * S * I / N - mu * S", "R": "gamma * I - mu * R"}
VITAL = {"births": 10, "mu": 0.01}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"new": "-beta * S * I / N"}, r"\[new_infections\] I: .*must not be negative \(F >= 0\)"),
        (
            {"new": "beta * S * I / N - gamma * I"},
            r"\[new_infections\] I: .*must die out \(V must be a nonsingular",
        ),
        ({"new": "0.5 * beta * S * I / N"}, "must die out"),
        ({"new": "beta * S * (I + 1) / N"}, "no new infections while every infected state is 0"),
        ({"equations": {"I": "beta * S * I / N - gamma * I + 1e-9"}}, r"\[equations\] I: .*must stay at 0"),
        (
            {"equations": BIRTHS, "parameters": VITAL, "disease_free": {"S": 999, "R": 0}},
            r"\[disease_free\] S: is not an equilibrium",
        ),
        (
            {"equations": BIRTHS, "parameters": VITAL, "disease_free": {"R": 5}},
            r"\[disease_free\] R: is not an equilibrium",
        ),
        (
            {"equations": {"S": "S * (1 - S) - beta * S * I / N"}, "disease_free": {"S": 0}},
            "must be stable without infection",
        ),
        ({"equations": {"S": "0.01 * S - beta * S * I / N"}}, "S reach no stable, isolated equilibrium"),
        ({"parameters": {"beta": "0.3 + 0.1 * sin(t)"}}, r"beta depends on time. Use R0_periodic\(period\)"),
        ({"new_infections": {}}, r"Add \[new_infections\]"),
    ],
)
def test_a_broken_condition_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        sir(**changes).r0()


def test_new_infections_that_drain_another_state_are_refused():
    model = make_model(
        {"E": "b * I - E", "I": "E - I"},
        {"E": 0, "I": 1},
        ["E", "I"],
        parameters={"b": 2},
        new_infections={"E": "2 * b * I"},
    )
    with pytest.raises(InputError, match=r"no positive entry off its diagonal.*I drains E"):
        model.r0({"b": [1, 2]})


def test_a_condition_that_only_some_runs_break_is_their_status():
    model = sir(BIRTHS, parameters=VITAL, disease_free={"S": 1000, "R": 0})
    sample = {"beta": [0.3, -0.3, 0.3, 0.3], "gamma": [0.1, 0.1, 0, 0.1], "births": [10, 10, 10, 11]}
    with pytest.warns(sweep.SweepWarning, match="3 of 4"):
        found = model.r0(sample)
    assert found.values == pytest.approx([3, np.nan, np.nan, np.nan], nan_ok=True)
    assert found.status.values.tolist() == [
        0,
        *[Status.INVALID_NEXT_GENERATION] * 2,
        Status.NO_DISEASE_FREE_STATE,
    ]


def test_an_elasticity_needs_the_given_state_to_move():
    with pytest.raises(InputError, match="stops being an equilibrium when births changes"):
        sir(BIRTHS, parameters=VITAL, disease_free={"S": 1000, "R": 0}).evaluate(
            {"e": "elasticity(R0, births)"}
        )


def test_time_may_appear_where_r0_does_not_look():
    model = sir({"cost": "exp(-0.03 * t) * (I + 1)"}, START | {"cost": 0})
    assert model.r0().item() == pytest.approx(3)
