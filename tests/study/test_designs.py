"""Designs against SALib and SciPy."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.sample import fast_sampler, latin, morris, sobol
from scipy import stats

from sweep import InputError, Study
from sweep.study._sampling import sobol_sequence
from sweep.study._sampling.designs import Design, FastDesign, LatinDesign, MorrisDesign, SobolDesign
from sweep.study._sampling.distributions import Gamma, LogNormal, LogUniform, Normal, Triangular, Uniform
from sweep.study._study import plan_of

UNIFORM = {"a": Uniform(0, 1), "b": Uniform(10, 20), "c": Uniform(-300, 100), "d": Uniform(0.1, 0.7)}
GROUPS = ("late", "early", "late", "d")


def problem(groups=None):
    bounds = [[each.low, each.high] for each in UNIFORM.values()]
    return {"num_vars": 4, "names": list(UNIFORM), "bounds": bounds, "groups": groups and list(groups)}


def matrix(design, start=0, stop=None):
    return np.array(list(design.rows(start, design.size if stop is None else stop).values())).T


@pytest.mark.parametrize("seed", [0, 2**32 - 1])
@pytest.mark.parametrize("groups", [None, GROUPS])
@pytest.mark.parametrize("second_order", [False, True])
def test_sobol_rows_are_salibs(seed, groups, second_order):
    design = SobolDesign(n=128, seed=seed, distributions=UNIFORM, groups=groups, second_order=second_order)
    expected = sobol.sample(problem(groups), 128, calc_second_order=second_order, seed=seed)
    np.testing.assert_array_equal(matrix(design), expected)


def test_sobol_rows_of_other_distributions_are_salibs():
    cases = {
        "triang": (Triangular(1, 2, 5), [1, 5, 0.25]),
        "logunif": (LogUniform(0.01, 3), [0.01, 3]),
        "norm": (Normal(2, 0.1), [2, 0.1]),
        "truncnorm": (Normal(2, 1, 0.5, 3), [0.5, 3, 2, 1]),
        "lognorm": (LogNormal(2, 0.4), [np.log(2), 0.4]),
    }
    design = SobolDesign(n=64, seed=3, distributions={name: case[0] for name, case in cases.items()})
    salib = {"num_vars": 5, "names": [*cases], "dists": [*cases], "bounds": [c[1] for c in cases.values()]}
    expected = sobol.sample(salib, 64, calc_second_order=False, seed=3)
    np.testing.assert_allclose(matrix(design), expected, rtol=1e-12)


@pytest.mark.parametrize(("seed", "n"), [(0, 50), (7, 20_000)])
def test_latin_rows_are_salibs(seed, n):
    design = LatinDesign(n=n, seed=seed, distributions=UNIFORM)
    np.testing.assert_array_equal(matrix(design), latin.sample(problem(), n, seed=seed))


@pytest.mark.parametrize("levels", [2, 4, 10])
@pytest.mark.parametrize("groups", [None, GROUPS])
def test_morris_rows_are_salibs(levels, groups):
    design = MorrisDesign(n=30, seed=0, distributions=UNIFORM, groups=groups, levels=levels)
    expected = morris.sample(problem(groups), 30, num_levels=levels, seed=0)
    np.testing.assert_array_equal(matrix(design), expected)


@pytest.mark.parametrize("n", [65, 1000])
def test_fast_rows_are_salibs(n):
    design = FastDesign(n=n, seed=5, distributions=UNIFORM)
    np.testing.assert_allclose(matrix(design), fast_sampler.sample(problem(), n, seed=5), rtol=1e-13)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([SobolDesign, LatinDesign, MorrisDesign, FastDesign]), st.integers(65, 70), st.data())
def test_a_chunk_built_alone_has_the_bits_of_the_whole(kind, n, data):
    inputs = {"a": LogUniform(1, 9), "b": Normal(0, 1), "c": Triangular(0, 1, 3)}
    whole = matrix(kind(n=n, seed=1, distributions=inputs))
    start = data.draw(st.integers(0, len(whole)))
    stop = data.draw(st.integers(start, len(whole)))
    chunk = kind(n=n, seed=1, distributions=inputs).rows(start, stop)
    assert all(column.flags.c_contiguous for column in chunk.values())
    np.testing.assert_array_equal(np.array(list(chunk.values())).T, whole[start:stop])


def test_doubling_a_sobol_design_keeps_its_rows():
    design = SobolDesign(n=64, seed=9, distributions=UNIFORM, second_order=True)
    np.testing.assert_array_equal(matrix(design.resized(128))[: design.size], matrix(design))


def test_points_far_into_the_sequence_are_scipys():
    start = 2**22 - 5
    expected = stats.qmc.Sobol(6, seed=4).fast_forward(start).random(10)
    np.testing.assert_array_equal(
        sobol_sequence.SobolSequence(6, 2**23, 4).points(start, start + 10).T, expected
    )


def test_both_sources_of_direction_numbers_agree():
    np.testing.assert_array_equal(
        sobol_sequence._from_scipy_table(2000, 16), sobol_sequence._from_scipy_engine(2000, 16)
    )


@pytest.mark.parametrize("distribution", [Normal(5, 2), Normal(5, 2, low=0), LogNormal(1, 1), Gamma(3, 1)])
def test_morris_gives_an_unbounded_input_finite_central_levels(distribution):
    levels = np.unique(matrix(MorrisDesign(n=40, seed=1, distributions={"x": distribution})).round(9))
    np.testing.assert_allclose(levels, distribution.quantile(np.array([1, 3, 5, 7]) / 8), atol=1e-8)


def test_rank_correlations_are_reached_and_keep_each_parameters_values():
    wanted = np.eye(4)
    wanted[0, 1] = wanted[1, 0] = 0.7
    wanted[1, 3] = wanted[3, 1] = -0.5
    plain = matrix(LatinDesign(n=4000, seed=2, distributions=UNIFORM))
    linked = matrix(LatinDesign(n=4000, seed=2, distributions=UNIFORM, correlation=wanted))
    np.testing.assert_allclose(stats.spearmanr(linked).statistic, wanted, atol=0.012)
    np.testing.assert_array_equal(np.sort(linked, axis=0), np.sort(plain, axis=0))


def test_the_grid_alone_is_one_row_without_parameters():
    assert (Design().size, Design().rows(0, 1)) == (1, {})
    with pytest.raises(IndexError):
        Design().rows(0, 2)


@pytest.mark.parametrize(
    "design",
    [
        {"method": "lhs", "n": 100_000},
        {"method": "lhs", "n": 100_000, "correlations": [{"between": ["b", "mu_v"], "rank": 0.5}]},
        {"method": "morris", "n": 2000},
    ],
)
def test_the_memory_of_a_whole_design_is_known_beforehand(design):
    shapes = {
        name: {"dist": "triangular", "low": 0.1, "mode": 0.2, "high": 0.9} for name in ("b", "mu_v", "c")
    }
    built = plan_of(Study({"model": "sirs_si_control", "uncertain": shapes, "design": design})).design
    built.resized(16).rows(0, 1)  # imports are not its memory
    tracemalloc.start()
    built.rows(0, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / built.peak_bytes <= 1.05


def test_a_design_too_large_for_the_job_is_refused_at_once(monkeypatch):
    study = {"model": "sirs_si_control", "uncertain": {"b": [0, 1]}, "design": {"method": "lhs", "n": 10**7}}
    assert Study(study).runs == 10**7
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    with pytest.raises(InputError, match=r"\[design\] n: .* about 0.4 GB, and this process may use 0.21 GB"):
        Study(study)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit_caps_the_memory():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))\n"
        "from sweep.study._sampling.memory import memory_limit; print(memory_limit())"
    )
    assert 2**28 < int(subprocess.check_output([sys.executable, "-c", code])) < 2**29
