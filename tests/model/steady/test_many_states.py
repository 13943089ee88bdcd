"""R0 and its relatives with looped linear algebra, against NumPy."""

import numpy as np
import pytest

import sweep
from kernels.kernel import MapKernel
from kernels.status import Status
from kernels.steady.dense import LaneMatrix, Space, flag
from kernels.steady.generation.krylov import KrylovRadius
from sweep import InputError
from sweep.model._model import definition_of, model_from_text
from tests.building import make_model
from tests.model.steady.oracles import Draws

SIZE = 24


def hard_matrices(count, size=SIZE):
    generator, half = np.random.default_rng(3), size // 2
    dense = generator.uniform(0, 1, (count, size, size))
    same_half = np.kron(np.eye(2), np.ones((half, half)))
    twins = np.kron(np.eye(2), np.ones((half, half))) * np.tile(dense[:, :half, :half], (2, 2))
    distance = abs(np.subtract.outer(range(size), range(size)))
    return {
        "dense": dense,
        "rank one": dense[:, :1] * dense[:, :, :1],
        "hosts and vectors": dense * (1 - same_half),
        "two strains": dense * same_half,
        "one strain feeds another": dense * np.maximum(same_half, np.triu(np.ones((size, size)))),
        "an immune group": dense * (np.arange(size) > 2)[:, None],
        "weakly coupled twins": twins + 1e-7 * dense,
        "close patches": np.eye(size) * (1 + 0.02 * dense) + 0.01 * dense / (1 + distance),
        "zero": 0 * dense,
        # For these the bracket may stay open.
        "nearly tied strains": twins * np.repeat([1, 1 + 1e-9], half),
        "a cycle": dense * np.roll(np.eye(size), 1, axis=0),
        "a row of patches": dense * (distance <= 1),
        "sparse": dense * (generator.uniform(size=dense.shape) < 1.5 / size),
        "defective": np.triu(dense, 1) + np.eye(size),
        "nilpotent": np.triu(dense, 1),
    }


def radius(matrices):
    return abs(np.linalg.eigvals(matrices)).max(axis=-1)


@pytest.mark.slow
def test_products_alone_settle_the_usual_matrices():
    names = [f"{k:04}" for k in range(SIZE**2)]

    def body(writer, inputs):
        space, matrix = Space(writer, SIZE), LaneMatrix(writer.stored([inputs[name] for name in names]), SIZE)

        def product(source, image):
            space.fill(image, lambda i: space.dot(matrix.row(i), source))

        found = KrylovRadius(space, product, inputs[names[0]] >= 0)
        return [found.value, flag(found.is_open)]

    kernel = MapKernel(names, body)
    for position, (kind, matrices) in enumerate(hard_matrices(50).items()):
        value, is_open = kernel(dict(zip(names, matrices.reshape(50, -1).T, strict=True)), 50)
        assert position > 8 or not is_open.any(), kind
        assert value[is_open == 0] == pytest.approx(radius(matrices)[is_open == 0], rel=1e-12), kind


GROUPS = range(SIZE)
CELLS = [[f"c_{i}_{j}" for j in GROUPS] for i in GROUPS]


@pytest.fixture(scope="module")
def free_mixing():
    """SEIR whose whole contact matrix can be varied, so that one kernel meets every kind."""
    new = {f"E{i}": f"q * S{i} * ({' + '.join(f'{CELLS[i][j]} * I{j}' for j in GROUPS)})" for i in GROUPS}
    equations, initial = {}, {}
    for i in GROUPS:
        onset, recovery = f"sigma * E{i}", f"{'first' if i < 5 else 'gamma'} * I{i}"
        equations |= {f"S{i}": f"-{new[f'E{i}']}", f"E{i}": f"{new[f'E{i}']} - {onset}"}
        equations |= {f"I{i}": f"{onset} - {recovery}"}
        initial |= {f"S{i}": 0.75, f"E{i}": 0, f"I{i}": 0.25}
    values = {"q": 1, "sigma": 0.3, "gamma": 1, "first": 1} | dict.fromkeys(np.ravel(CELLS).tolist(), 1)
    return make_model(
        equations, initial, [x for x in equations if x[0] != "S"], parameters=values, new_infections=new
    )


def cells(matrices):
    return {CELLS[i][j]: matrices[:, i, j] for i in GROUPS for j in GROUPS}


def test_r0_of_every_kind_of_matrix_in_any_units(free_mixing):
    units = 10 ** np.random.default_rng(2).uniform(-5, 5, (20, SIZE, 1))
    for kind, plain in hard_matrices(20).items():
        for matrices in plain, plain * units / units.swapaxes(1, 2):
            assert free_mixing.r0(cells(matrices)).values == pytest.approx(radius(plain), rel=1e-12), kind


def test_a_runs_bits_do_not_depend_on_its_neighbours(free_mixing):
    matrices = np.concatenate(list(hard_matrices(3).values()))
    order = np.random.default_rng(0).permutation(len(matrices))
    together, shuffled = (free_mixing.r0(cells(each)).values for each in (matrices, matrices[order]))
    assert (together[order] == shuffled).all()


def test_runs_that_break_a_condition_get_a_status(free_mixing):
    matrices = np.ones((5, SIZE, SIZE))
    matrices[1, 3, 7], matrices[2] = -0.01, -1
    with pytest.warns(sweep.SweepWarning, match="3 of 5"):
        found = free_mixing.r0(cells(matrices) | {"q": [1, 1, -1, 1, 1], "first": [1, 1, 1, 0, -1]})
    assert found.values == pytest.approx([SIZE, np.nan, SIZE, np.nan, np.nan], nan_ok=True)
    assert set(found.status.values) == {0, Status.INVALID_NEXT_GENERATION}


def test_a_condition_that_every_run_breaks_is_named(free_mixing):
    text = definition_of(free_mixing).text.replace('"gamma" = 1', '"gamma" = 0')
    with pytest.raises(InputError, match="but I5 does not"):
        model_from_text(text, "test.toml").r0()


def test_the_relatives_of_r0(free_mixing):
    kinds = hard_matrices(6)
    chosen = ("dense", "hosts and vectors", "two strains", "close patches", "a cycle", "a row of patches")
    matrices = np.concatenate([kinds[kind] / radius(kinds[kind])[:, None, None] for kind in chosen])
    sample = Draws(len(matrices)).around({"q": 1, "first": 1, "sigma": 0.3}, 1.2)
    outputs = {
        "e": "elasticity(R0, first)",
        "r": "growth_rate",
        "T": "R_type(I0)",
        "c": "critical(gamma, 0.1, 50, 1.5)",
    }
    found = free_mixing.evaluate(outputs, sample | cells(matrices))

    def generations(first=sample["first"], gamma=1):
        leave = np.where(np.arange(SIZE) < 5, first[:, None], np.reshape(gamma, (-1, 1)))
        return sample["q"][:, None, None] * matrices / leave[:, None], leave

    up, down = (radius(generations(sample["first"] * np.exp(h))[0]) for h in (1e-6, -1e-6))
    assert found.e.values == pytest.approx(np.log(up / down) / 2e-6, abs=1e-7)
    k, leave = generations()
    onset, new = sample["sigma"][:, None, None] * np.eye(SIZE), sample["q"][:, None, None] * matrices
    whole = np.block([[-onset, new], [onset, -leave[:, None] * np.eye(SIZE)]])
    assert found.r.values == pytest.approx(np.linalg.eigvals(whole).real.max(axis=1), abs=1e-12)
    loops = (
        k[:, 0, 0] + (k[:, :1, 1:] @ np.linalg.solve(np.eye(SIZE - 1) - k[:, 1:, 1:], k[:, 1:, :1])).ravel()
    )
    bounded = radius(k[:, 1:, 1:]) < 1
    assert found["T"].values[bounded] == pytest.approx(loops[bounded], rel=1e-9)
    assert 5 < bounded.sum() < 31 and np.isinf(found["T"].values[:12][~bounded[:12]]).all()
    crosses = (found.c.values > 0.1) & np.isfinite(found.c.values)
    assert crosses.sum() > 25
    assert radius(generations(gamma=found.c.values)[0])[crosses] == pytest.approx(1.5, rel=1e-11)


def ageing(births, **parameters):
    """Susceptible, vaccinated and recovered people who age through the groups, in which R0 is S0 + S9."""
    cases, equations, initial = "(S0 + S9) * I", {}, {}
    for i in range(10):
        shots = f"shots * S{i} - wane * V{i}"
        for x, flow in ("S", f"wane * R{i} - ({shots})"), ("V", shots), ("R", f"-wane * R{i}"):
            arrivals = f"age * {x}{i - 1}" if i else births if x == "S" else "0"
            equations[f"{x}{i}"] = f"{arrivals} - age * {x}{i} + {flow}" + f" - S{i} * I" * (
                x + str(i) in ("S0", "S9")
            )
            initial[f"{x}{i}"] = "start" if x != "V" else 0
    equations |= {"I": f"{cases} - I", "R0": equations["R0"] + " + I"}
    values = {"age": 1e-3, "shots": 0.02, "wane": 0.01, "start": 1} | parameters
    equations = {name.replace("R", "Q"): rate.replace("R", "Q") for name, rate in equations.items()}
    initial = {name.replace("R", "Q"): value for name, value in initial.items()}
    total = {"N": " + ".join(initial)}
    return make_model(
        equations, initial | {"I": 0}, ["I"], parameters=values, define=total, new_infections={"I": cases}
    )


def first_and_last(group, age, shots, wane):
    """S0 + S9 when every age group has this size."""
    vaccinated, susceptible = 0, []
    for _ in range(10):
        vaccinated = (age * vaccinated + shots * group) / (age + wane + shots)
        susceptible.append(group - vaccinated)
    return susceptible[0] + susceptible[-1]


def test_a_large_disease_free_state_keeps_its_total_and_moves_with_a_parameter():
    model = ageing("age * (S9 + V9 + R9)")
    sample = Draws(40).around({"age": 1e-3, "shots": 0.02, "wane": 0.01}, 100)
    found = model.evaluate({"R": "R0", "e": "elasticity(R0, shots)", "left": "disease_free(Q4)"}, sample)
    assert found.R.values == pytest.approx(first_and_last(2, **sample), rel=1e-10)
    nudged = first_and_last(2, **sample | {"shots": sample["shots"] * (1 + 1e-20j)})
    assert found.e.values == pytest.approx(np.log(nudged).imag / 1e-20, abs=1e-6)
    assert (found.left == 0).all()


@pytest.mark.slow
def test_a_large_population_settles_or_dies_out_by_its_start_or_grows_for_ever():
    model = ageing("age * (N * N / (0.9 + crowd * N * N) + supply * N)", crowd=0.1, supply=0)
    # Each group has size n where n = 100 n^2 / (0.9 + 10 n^2), and the lower root repels.
    low, high = np.sort(np.roots([10, -100, 0.9]))
    sample = {"start": [1, 0.1 * low, 2 * low, 0, 1], "supply": [0, 0, 0, 0, 0.2]}
    with pytest.warns(sweep.SweepWarning, match="no_disease_free_state"):
        found = model.r0(sample)
    settled = first_and_last(high, 1e-3, 0.02, 0.01)
    assert found.values == pytest.approx([settled, 0, settled, 0, np.nan], rel=1e-10, abs=0, nan_ok=True)
