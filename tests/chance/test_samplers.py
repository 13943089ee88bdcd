import struct

import numpy as np
import pytest
from scipy import stats

from kernels.chance.samplers import BinomialSampler, chance_within, poisson, uniforms
from kernels.expr import number
from kernels.kernel import MapKernel


def draws(writer, v):
    sampler = BinomialSampler(writer, 2, v["stream"], number(0))
    return sampler.draw([(v["n"], v["p"]), poisson(v["mean"])])


DRAWS = MapKernel(["stream", "n", "p", "mean"], draws)
PLAIN = MapKernel("xy", lambda _, v: [*uniforms(v["x"], v["y"]), chance_within(v["x"])])


def sample(size, n=0, p=0, mean=0):
    return DRAWS({"stream": np.arange(size) + n + p + mean, "n": n, "p": p, "mean": mean}, size)


def fit(found, exact):
    """The p-value of a chi-squared test whose cells reach far into both tails."""
    tails = np.geomspace(20 / found.size, 0.02, 12)
    edges = np.unique(exact.ppf([*tails, *np.linspace(0.03, 0.97, 95), *(1 - tails)]))
    expected = np.diff([0, *exact.cdf(edges), 1]) * found.size
    counted = np.bincount(np.searchsorted(edges, found), minlength=expected.size)
    kept = expected > 1e-6
    assert not counted[~kept].any()
    return stats.chi2.sf(((counted - expected)[kept] ** 2 / expected[kept]).sum(), kept.sum() - 1)


def test_the_generator_gives_the_published_philox_block():
    words = [(0x6627E8D5, 0xE169C58D), (0xBC57AC4C, 0x9B00DBD8)]  # Random123's known answer for zeros
    exact = [((high << 20 | low & 0xFFFFF) + 0.5) / 2**52 for high, low in words]
    assert PLAIN({"x": 0, "y": 0}, 1)[:2, 0].tolist() == exact


@pytest.mark.parametrize("varied", "xy")
def test_neighbouring_streams_and_counters_are_independent(varied):
    [first] = struct.unpack("q", struct.pack("d", 0.5))
    close = (first + np.arange(400_000)).view(np.float64)
    u, v, _ = PLAIN({"x": 1, "y": 1, varied: close}, close.size)
    for a, b in ((u, v), (u[::2], u[1::2])):
        assert stats.chisquare(np.histogram2d(a, b, 30, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-4


def test_small_chances_keep_their_digits():
    hazards = np.geomspace(1e-300, 1e3, 1000)
    np.testing.assert_allclose(PLAIN({"x": hazards, "y": 0}, 1000)[2], -np.expm1(-hazards), rtol=1e-15)


CASES = [(1, 0.05), (2, 0.5), (7, 0.9), (39, 0.5), (40, 0.5), (41, 0.51), (100, 0.2), (1000, 0.0199)]
CASES += [(1000, 0.02), (1000, 0.98), (10**5, 0.3), (10**9, 1e-12 * 50), (10**9, 3e-9), (10**9, 2.1e-8)]
CASES += [(10**9, 1e-4), (10**9, 0.5), (10**9, 1 - 5e-9)]


@pytest.mark.parametrize("size", [400_000, pytest.param(20_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("n", "p"), CASES)
def test_binomials_have_the_exact_probabilities(n, p, size):
    assert fit(sample(size, n, p)[0], stats.binom(n, p)) > 1e-4


@pytest.mark.parametrize("mean", [1e-3, 1, 19.99, 20, 33.3, 5000, 1e9])
def test_poissons_have_the_exact_probabilities(mean):
    assert fit(sample(400_000, mean=mean)[1], stats.poisson(mean)) > 1e-4


def test_the_test_of_fit_sees_a_rounded_normal():
    rounded = np.round(np.random.default_rng(0).normal(20, np.sqrt(19.6), 400_000))
    assert fit(rounded, stats.binom(1000, 0.02)) < 1e-10


def test_certain_and_undefined_draws_end():
    n, p = np.array([(0, 0.5), (5, 0), (5, 1), (1e9, 1), (5, np.nan), (np.nan, 0.1), (np.inf, 0.1)]).T
    found = DRAWS({"stream": 1, "n": n, "p": p, "mean": 0}, n.size)
    assert found.tolist() == [[0, 0, 5, 1e9, 0, 0, 0], [0] * 7]


def test_a_draw_does_not_depend_on_its_neighbours():
    random = np.random.default_rng(1)
    values = {"stream": random.random(999), "n": np.floor(10 ** random.uniform(0, 6, 999))}
    values |= {"p": random.random(999) ** 3, "mean": 10 ** random.uniform(-2, 4, 999)}
    order = random.permutation(999)
    shuffled = DRAWS({name: column[order] for name, column in values.items()}, 999)
    np.testing.assert_array_equal(shuffled, DRAWS(values, 999)[:, order])
