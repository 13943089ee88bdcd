"""The larger built-in models, against their equations written out in NumPy."""

import numpy as np
import pytest

from sweep import load_model


def briere(c, low, high, T):
    return c * T * (T - low) * np.sqrt(high - T) if low < T < high else 0


def traits(T):
    a, b = briere(2.02e-4, 13.35, 40.08, T), briere(8.49e-4, 17.05, 35.83, T)
    infects, ripens = briere(4.91e-4, 12.22, 37.46, T), briere(6.65e-5, 10.68, 45.9, T)
    dies = 1 / (-0.148 * (T - 9.16) * (T - 37.73))
    survives = max(0, -5.99e-3 * (T - 13.56) * (T - 38.29))
    breeds = briere(8.56e-3, 14.58, 34.61, T) * survives * briere(7.86e-5, 11.36, 39.17, T) / dies
    return a * b, a * infects, ripens, dies, breeds


def capacity(T):
    *_, dies, breeds = traits(29)
    return (1 - dies / breeds) * 20000 * np.exp(-0.05 * (T - 29) ** 2 / (8.617e-5 * (T + 273) * 302))


@pytest.mark.parametrize("T", [12, 16, 25, 29, 35])
def test_the_temperature_model_has_the_published_equations(T):
    S, E, J, _, s, e, i = y = np.random.default_rng(T).uniform(10, 3000, 7)
    to_people, to_vectors, ripens, dies, breeds = traits(T)
    cases, vectors, adults = to_people * i * S / 1e4, to_vectors * J * s / 1e4, s + e + i
    people = [-cases, cases - E / 5.9, E / 5.9 - J / 5, J / 5]
    born = breeds * adults * (1 - adults / capacity(T))
    mosquitoes = [born - vectors - dies * s, vectors - (ripens + dies) * e, ripens * e - dies * i]
    assert load_model("dengue_temperature").rhs({"T": T})(0, y) == pytest.approx(
        people + mosquitoes, rel=1e-9
    )


def test_r0_by_temperature_has_the_closed_form():
    def r0(T):
        to_people, to_vectors, ripens, dies, breeds = traits(T)
        per_person = capacity(T) * (1 - dies / breeds) / 1e4
        return np.sqrt(to_people * to_vectors * per_person * 5 * ripens / (ripens + dies) / dies)

    found = load_model("dengue_temperature").r0({"T": [20, 29, 33, 10, 41]}).values
    assert found == pytest.approx([r0(20), r0(29), r0(33), 0, 0])


def test_the_serotype_model_has_the_published_equations():
    y = np.random.default_rng(0).uniform(10, 3000, 27)
    (S,), first, C, P, second, (R,), (s,), e, i = np.split(y, np.cumsum([1, 4, 4, 4, 4, 1, 1, 4]))
    force, mu = 15 * np.array([0.166, 0.176, 0.152, 0.144]) * i / 1e6, 1 / 29200
    biting = 3 * (first + second) / 1e6
    expected = np.r_[
        mu * (1e6 - S) - force.sum() * S,
        force * S - (0.25 + mu) * first,
        first / 4 - (1 / 365 + mu) * C,
        C / 365 - (force.sum() - force + mu) * P,
        force * (P.sum() - P) - (0.25 + mu) * second,
        second.sum() / 4 - mu * R,
        1000 - (biting.sum() + 0.1) * s,
        biting * s - 0.2 * e,
        0.1 * (e - i),
    ]
    assert load_model("dengue_serotypes").rhs(0, y) == pytest.approx(expected)


def test_the_age_model_summed_is_the_serotype_model_with_like_serotypes():
    by_age = load_model("dengue_age", parameters={"width": 1e12})
    by_type = load_model("dengue_serotypes", parameters={"beta_h": 0.16, "mu_h": 0})
    generator = np.random.default_rng(0)
    people, vectors = generator.uniform(10, 3000, (6, 8, 2)) * [1, 0], generator.uniform(10, 3000, 3)
    sizes = np.array([1, 4, 4, 4, 4, 1, 1, 4, 4])
    spread = np.repeat(np.r_[people.sum(axis=(1, 2)), vectors] / sizes, sizes)
    rates = by_age.rhs(0, np.r_[people.ravel(), vectors])
    summed = np.r_[rates[:-3].reshape(6, -1).sum(axis=1), rates[-3:]]
    assert summed == pytest.approx(np.add.reduceat(by_type.rhs(0, spread), np.cumsum(sizes) - sizes))


def test_each_age_group_keeps_its_size_and_gets_its_doses():
    model = load_model("dengue_age", parameters={"coverage['5-14']": 0.4, "v": 0.01})
    y = np.array(list(model.initial.values()))
    people, rates = (each[:-3].reshape(6, 8, 2).sum(axis=0) for each in (y, model.rhs(0, y)))
    assert people.sum(axis=1) == pytest.approx(12500 * np.array([5, *[10] * 6, 15]))
    assert people[:, 1] == pytest.approx([0, 50000, *[0] * 6])
    assert rates.sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert rates[:, 1].sum() == pytest.approx(0.01 * 950000)


def test_runs_that_share_their_weather_have_the_bits_of_runs_that_do_not():
    days = np.arange(-5, 31)
    weather = {"times": days.tolist(), "values": (26 + 9 * np.sin(days)).tolist(), "lag": "lag"}
    model = load_model("dengue_temperature", parameters={"lag": 0}, data={"T": weather})
    generator = np.random.default_rng(1)
    shared = {"c_m": generator.uniform(0, 0.3, 70), "lag": np.zeros(70)}
    mixed = {name: np.r_[values, 1.5] for name, values in shared.items()}
    found = model.simulate([30], shared).I_v.values
    assert found.tolist() == model.simulate([30], mixed).I_v.values[:-1].tolist()
    np.testing.assert_allclose(
        found, model.simulate([30], shared, method="dopri5", rtol=1e-10).I_v, rtol=1e-6
    )
