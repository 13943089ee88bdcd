import numpy as np
import pytest

from kernels.expr import apply
from kernels.kernel import MapKernel

NAMES = ("exp", "log", "sin", "cos", "tanh", "atan", "log10", "floor")
KERNEL = MapKernel("xy", lambda _, v: [*(apply(name, v["x"]) for name in NAMES), v["x"] ** v["y"]])
SPECIAL = [0.0, 1.0, -1.0, 2.0, -2.5, 3.0, np.inf, -np.inf, np.nan, 5e-324, 709.7, 710.0, -745.0, -800.0]


@pytest.mark.parametrize("row", range(len(NAMES)), ids=NAMES)
def test_functions_are_within_a_few_ulp(row):
    random = np.random.default_rng(0)
    wide = 10 ** random.uniform(-320, 9, 50_000) * random.choice([-1, 1], 50_000)
    near_zeros = np.arange(1, 5000) * np.pi / 2
    x = np.concatenate([random.uniform(-10, 10, 50_001), wide, near_zeros, 1 + wide[:5000], SPECIAL])
    with np.errstate(all="ignore"):
        exact = getattr(np, NAMES[row])(x)
    found = KERNEL({"x": x, "y": 1}, x.size)[row]
    finite = np.isfinite(exact)
    np.testing.assert_array_equal(found[~finite], exact[~finite])
    assert np.max(np.abs(found[finite] - exact[finite]) / np.spacing(np.abs(exact[finite]))) <= 4


def test_log10_is_exact_at_the_powers_of_ten():
    exponents = np.arange(-307, 309)
    x = [float(f"1e{k}") for k in exponents]
    np.testing.assert_array_equal(KERNEL({"x": x, "y": 1}, len(x))[NAMES.index("log10")], exponents)


def test_power_follows_numpy_for_zero_and_negative_bases():
    x, y = (
        grid.ravel() for grid in np.meshgrid([0, 1, -1, -2.5, 0.3, 40, np.nan], [0, 1, 2, 3, -1, 0.7, -2.2])
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(KERNEL({"x": x, "y": y}, x.size)[-1], x**y, rtol=1e-14)


def test_an_angle_too_large_to_reduce_is_not_a_number():
    assert np.isnan(KERNEL({"x": 1e20, "y": 1}, 1)[NAMES.index("sin")]).all()


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 33])
def test_any_number_of_runs_with_strided_and_shared_inputs(count):
    x = np.arange(1.0, 2 * count + 1)[::2]
    np.testing.assert_allclose(KERNEL({"x": x, "y": 0.5}, count)[-1], np.sqrt(x), rtol=1e-14)


def test_inputs_of_the_wrong_length_are_refused_before_the_kernel_reads_them():
    with pytest.raises(ValueError, match="1 or 5 values"):
        KERNEL({"x": np.ones(3), "y": 1}, 5)
