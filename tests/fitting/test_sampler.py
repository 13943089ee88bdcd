"""The sampler on posteriors that are hard in known ways, and its verdict where that would be false."""

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.fitting._sampling import sampler
from sweep.fitting._sampling.curved import fit_curved
from sweep.fitting._sampling.mixing import LEAST_CROSSINGS, mixing_of
from tests.fitting.studies import line, normal

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
_ERROR = "where(c < -0.5, 1e4 * sqrt((c + 1)^2 + (e + 1)^2), sqrt(100 + (c - 1)^2))"
WELL = line({"c": normal(), "e": normal()}, [1], [0]) | {"parameters": {"a": _ERROR}}


def test_a_thin_curved_ridge_keeps_its_tail():
    """The data give the product of a share and seven factors, so the share's posterior is in closed form."""
    factors = {f"m{at}": {"dist": "lognormal", "median": 1, "sigma": 0.2} for at in range(7)}
    study = line(
        factors | {"s": {"dist": "beta", "alpha": 2, "beta": 2}},
        [1],
        [0.7],
        dist="lognormal",
        sd=None,
        sigma=0.003,
    )
    fit = sweep.fit(study | {"parameters": {"a": f"s * {' * '.join(factors)}"}})
    grid = np.linspace(1e-4, 1, 10_000)
    density = stats.beta.pdf(grid, 2, 2) * stats.lognorm.pdf(0.7, np.hypot(0.2 * 7**0.5, 0.003), scale=grid)
    low, high = np.interp([0.03, 0.97], density.cumsum() / density.sum(), grid)
    assert fit["fit_status"] == 0
    assert [float((fit["s"] < low).mean()), float((fit["s"] > high).mean())] == pytest.approx(
        [0.03] * 2, abs=0.01
    )
    assert fit["log_evidence"] == pytest.approx(np.log(density.mean()), abs=0.06)


def test_a_funnel_has_its_neck_and_its_mouth():
    """Eight effects of one uncertain scale are each seen once, with little noise."""
    seen = np.array([0.9, -0.3, 0.1, -1.4, 0.5, 0.2, -0.6, 1.1])
    table = {"times": [1], "values": [[each] for each in seen], "expected": "series(y) * tau * z[group]"}
    study = line({"z[group]": normal(), "tau": {"dist": "lognormal", "median": 1, "sigma": 1}}, [1], [0])
    study |= {"sets": {"group": 8}, "observations": {"e[group]": table | {"dist": "normal", "sd": 0.05}}}
    fit = sweep.fit(study)
    logs = np.linspace(-4, 4, 4001)
    density = stats.norm.pdf(logs) * stats.norm.pdf(seen, scale=np.hypot(np.exp(logs), 0.05)[:, None]).prod(
        axis=1
    )
    shares = np.array([0.025, 0.5, 0.975])
    limits = np.exp(np.interp(shares, density.cumsum() / density.sum(), logs))
    assert fit["fit_status"] == 0
    assert ((fit["tau"].values[:, None] < limits).mean(axis=0) - shares) / np.sqrt(
        shares * (1 - shares)
    ) == pytest.approx(0, abs=0.07)
    assert fit["log_evidence"] == pytest.approx(np.log(density.sum() * 0.002), abs=0.06)


def test_a_peak_that_tempering_passes_by_is_found():
    """Chains gather in a broad hollow of the error. A well has all the weight, but is far too thin to hit."""
    fit = sweep.fit(WELL)
    assert fit["fit_status"] == 0
    assert [float(fit["c_mean"]) + 1, float(fit["c_sd"])] == pytest.approx([0, 1e-4], abs=1e-5)
    exact = np.log(2e-8 * np.pi) + stats.norm.logpdf([1, 1, 0]).sum()
    assert fit["log_evidence"] == pytest.approx(exact, abs=0.05)


def history_of(step, start, records, rng):
    states = [start]
    for _ in range(records):
        states.append(step(states[-1], rng))
    return np.array(states[1:])[:, None]


def test_chains_that_agree_but_lack_a_tail_are_seen_to_drift():
    """All have lost a tail, and mostly redraw within the rest. Only their plain steps know of the loss."""
    rng, edge = np.random.default_rng(0), stats.norm.ppf(0.85)

    def within(rng):
        return stats.norm.ppf(0.85 * rng.random(256))

    def step(x, rng):
        moved = x + 0.15 * rng.standard_normal(256)
        moved = np.where((x**2 - moved**2) / 2 > np.log(rng.random(256)), moved, x)
        return np.where((moved < edge) & (rng.random(256) < 0.8), within(rng), moved)

    lacking = history_of(step, within(rng), 40, rng)
    assert (lacking > edge).mean() < 0.1
    assert not mixing_of(lacking).is_enough
    assert mixing_of(history_of(step, rng.standard_normal(256), 6000, rng)).is_enough


def test_a_chain_is_worth_as_many_draws_as_its_memory_allows():
    rng = np.random.default_rng(1)

    def step(x, rng):
        return 0.9 * x + 0.19**0.5 * rng.standard_normal(x.shape)

    mixing = mixing_of(history_of(step, rng.standard_normal(2000), 570, rng))
    assert mixing.crossings == pytest.approx(570 * 0.1 / 1.9, rel=0.1)
    assert mixing_of(history_of(step, rng.standard_normal(2000), 100, rng)).crossings < LEAST_CROSSINGS


def test_a_shift_that_all_chains_share_is_a_drift():
    history = np.random.default_rng(2).standard_normal((40, 2, 256))
    assert mixing_of(history).is_enough
    history[20:, 1] += 0.15
    mixing = mixing_of(history)
    assert (mixing.crossings > LEAST_CROSSINGS, mixing.is_enough, mixing.drifting) == (True, False, 1)


def test_a_curved_proposal_is_a_density_that_follows_a_banana():
    rng = np.random.default_rng(3)
    x, noise = rng.standard_normal((2, 4000))
    points = np.array([x, x**2 + 0.1 * np.exp(0.3 * x) * noise])
    curved = fit_curved(points, np.array([True, False]))
    exact = stats.norm.logpdf(x) + stats.norm.logpdf(noise) - np.log(0.1) - 0.3 * x
    assert 0 < (exact - curved.log_density(points)).mean() < 0.03
    assert curved.bent(curved.straightened(points)[0]) == pytest.approx(points)
    across, along = np.meshgrid(np.linspace(-4, 4, 401), np.linspace(-2, 2, 401))
    heights = curved.log_density(np.array([across.ravel(), (across**2 + along).ravel()]))
    assert np.exp(heights).sum() * 0.02 * 0.01 == pytest.approx(1, abs=0.002)


def test_a_peak_that_the_chains_have_left_is_not_converged(monkeypatch):
    def leaving(rounds, prior, history):
        return history, scout(rounds, prior, history)[1]

    scout = sampler._with_missed_peaks
    monkeypatch.setattr(sampler, "_with_missed_peaks", leaving)
    fit = sweep.fit(WELL)
    assert fit["fit_status"] == 1
    assert "narrow peak" in fit.attrs["cautions"]


@pytest.mark.parametrize("draws", [64, 20_000])
def test_unknowns_that_are_all_discrete_with_few_or_many_draws(draws):
    study = line({"a": {"dist": "integer", "low": 1, "high": 3}}, [1], [2.4]) | {"fit": {"draws": draws}}
    fit, chances = sweep.fit(study), stats.norm.pdf(2.4, [1, 2, 3])
    assert fit["a_mean"] == pytest.approx(chances @ [1, 2, 3] / chances.sum(), abs=3 / draws**0.5)
    assert (fit["a_mode"], fit["fit_status"], fit["a"].size) == (2, 0, draws)


@pytest.mark.parametrize("share", [0.004, 0.05])
def test_a_light_peak_has_its_draws_or_is_named(share):
    """The hollow is lowered until it leaves this share to the well."""
    well = 2e-8 * np.pi * stats.norm.pdf(1) ** 2
    hollow = np.exp(-1 / 4) / np.sqrt(2) * stats.norm.cdf(np.sqrt(2))
    floor = -2 * np.log(well / hollow * (1 - share) / share)
    fit = sweep.fit(WELL | {"parameters": {"a": _ERROR.replace("100 +", f"{floor} +")}})
    assert fit["fit_status"] == 0
    if share > 0.01:
        assert (fit["c"] < -0.5).mean() == pytest.approx(share, abs=0.012)
        assert "separate peak" not in fit.attrs["cautions"]
    else:
        assert (
            "a separate peak near c = -1 and e = -1 holds about 0.4% of the posterior"
            in fit.attrs["cautions"]
        )
