"""Families of models with many equilibria, each with its rates written a second time for NumPy."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.model._model import definition_of
from tests.building import make_model
from tests.model.steady.oracles import Draws


@dataclass(frozen=True)
class Family:
    model: object
    draw: Callable
    rates: Callable  # of the infected shares, with the other states at rest
    faintest: int  # the power of ten at which the lattice begins

    def dense_search(self, p, levels, also=()):
        """One run's equilibria with infection, by Newton's method from a lattice and complex-step slopes."""
        size = len(definition_of(self.model).system.infected)
        axis = np.concatenate(
            [np.logspace(self.faintest, -1, levels // 2), np.linspace(0.15, 0.97, levels - levels // 2)]
        )
        x = np.array([*itertools.product(axis, repeat=size), *also])
        roots = []
        with np.errstate(all="ignore"):
            for _ in range(60):
                probes = np.array(self.rates(p, *(x[:, None] + 1e-40j * np.eye(size)).transpose(2, 0, 1)))
                slopes, rates = probes.imag.transpose(1, 0, 2) / 1e-40, probes.real[..., 0].T
                step = np.linalg.solve(slopes + 1e-200 * np.eye(size), -rates[..., None])[..., 0]
                done = (abs(step) <= 1e-10 * x + 1e-18).all(axis=1)
                x = np.maximum(x + step, 0.05 * x)
                roots += list(x[done & (x.max(axis=1) > 1e-11)])
                x = x[~done & (x.max(axis=1) < 10) & (x.max(axis=1) > 1e-11)]
        roots, distinct = np.array(roots).reshape(-1, size), []
        while len(roots):
            distinct.append(roots[0])
            roots = roots[~np.isclose(roots, roots[0], rtol=1e-6, atol=1e-12).all(axis=1)]
        return distinct


def _family(equations, new, draw, rates, infected=None, faintest=-5):
    infected = infected or list(new)
    initial = {name: 1e-3 if name in infected else float(name[0] == "S") for name in equations}
    for name in equations:
        if name[0] == "S":
            initial[name] = "1 - " + " - ".join(["0.001"] * sum(x[1:] == name[1:] for x in infected))
    parameters = {name: float(column[0]) for name, column in draw(Draws(1)).items()}
    return Family(
        make_model(equations, initial, infected, parameters=parameters, new_infections=new),
        draw,
        rates,
        faintest,
    )


@functools.cache
def cooperating():
    """Each of two infections makes its host more susceptible to the other."""
    new = {"A": "b * S * (A + C)", "B": "b2 * S * (B + C)"}
    equations = {
        "S": f"mu - mu * S - {new['A']} - {new['B']} + g * (A + B)",
        "A": f"{new['A']} - c * b2 * A * (B + C) - (g + mu) * A + g * C",
        "B": f"{new['B']} - c * b * B * (A + C) - (g + mu) * B + g * C",
        "C": "c * b2 * A * (B + C) + c * b * B * (A + C) - (2 * g + mu) * C",
    }

    def draw(d):
        rates = {"b": d.log(-2, -0.7), "b2": d.log(-2, -0.7), "g": d.log(-1.1, -0.9)}
        return rates | {"c": d.log(0, 2.5), "mu": d.log(-5, -2) * d.on(0.7)}

    def rates(p, a, b, c):
        s, first, second, out = 1 - a - b - c, p["b"] * (a + c), p["b2"] * (b + c), p["g"] + p["mu"]
        return [
            first * s - p["c"] * second * a - out * a + p["g"] * c,
            second * s - p["c"] * first * b - out * b + p["g"] * c,
            p["c"] * (second * a + first * b) - (p["g"] + out) * c,
        ]

    return _family(equations, new, draw, rates, ["A", "B", "C"])


@functools.cache
def patches(count):
    """SIRS patches, each bistable because contact grows with prevalence, and weakly coupled."""
    places = range(count)
    others = [" + ".join(f"I{j}" for j in places if j != i) for i in places]
    new = {f"I{i}": f"b{i} * S{i} * (I{i} * (1 + nu{i} * I{i}) + e * ({others[i]}))" for i in places}
    equations = {}
    for i in places:
        equations[f"S{i}"] = f"mu - mu * S{i} - {new[f'I{i}']} + w * (1 - S{i} - I{i})"
        equations[f"I{i}"] = f"{new[f'I{i}']} - (0.1 + mu) * I{i}"

    def draw(d):
        own = {f"b{i}": d.log(-1.7, -0.9) for i in places} | {f"nu{i}": d.log(1, 2.5) for i in places}
        return own | {"e": d.log(-5, -0.5), "mu": d.log(-4, -2), "w": d.log(-1.5, 1)}

    def rates(p, *x):
        s = [1 - x[i] * (1 + 0.1 / (p["mu"] + p["w"])) for i in places]
        force = [x[i] * (1 + p[f"nu{i}"] * x[i]) + p["e"] * (sum(x) - x[i]) for i in places]
        return [p[f"b{i}"] * s[i] * force[i] - (0.1 + p["mu"]) * x[i] for i in places]

    return _family(equations, new, draw, rates)


@functools.cache
def bump():
    """Transmission that rises around one level of prevalence. Without `b` no branch leaves the origin."""
    new = {"I": "S * I * (b + h * I^2 / (I^2 + level^2) * exp(-((I - level) / (width * level))^2))"}
    equations = {"S": f"mu - mu * S - {new['I']} + 0.1 * I", "I": f"{new['I']} - (0.1 + mu) * I"}

    def draw(d):
        shape = {"h": d.log(-1.3, 0.5), "level": d.log(-3, -0.3), "width": d.log(-0.7, 0)}
        return shape | {"b": d.log(-5, -0.7) * d.on(0.6), "mu": d.log(-4, -2)}

    def rates(p, i):
        rise = i**2 / (i**2 + p["level"] ** 2) * np.exp(-(((i / p["level"] - 1) / p["width"]) ** 2))
        return [(1 - i) * i * (p["b"] + p["h"] * rise) - (0.1 + p["mu"]) * i]

    return _family(equations, new, draw, rates)


@functools.cache
def treated_patches():
    """Two SIR patches with slow births, where treatment saturates. Prevalence is far below 1."""
    new = {"I0": "b0 * S0 * (I0 + e * I1)", "I1": "b1 * S1 * (I1 + e * I0)"}
    equations = {}
    for i in "01":
        equations[f"S{i}"] = f"mu - mu * S{i} - {new['I' + i]}"
        equations[f"I{i}"] = f"{new['I' + i]} - (0.1 + mu) * I{i} - r * I{i} / (1 + I{i} / (k * mu))"

    def draw(d):
        rates = {"b0": d.log(-0.6, 0), "b1": d.log(-0.6, 0), "r": d.log(-0.5, 0.3)}
        return rates | {"e": d.log(-5, -1), "mu": d.log(-4.3, -2), "k": d.log(-1.7, 0)}

    def rates(p, *x):
        force = [p[f"b{i}"] * (x[i] + p["e"] * x[1 - i]) for i in range(2)]
        out = [(0.1 + p["mu"] + p["r"] / (1 + i / (p["k"] * p["mu"]))) * i for i in x]
        return [f * p["mu"] / (p["mu"] + f) - o for f, o in zip(force, out, strict=True)]

    return _family(equations, new, draw, rates, faintest=-9)


FAMILIES = {
    "cooperating": (cooperating, 8),
    "two patches": (functools.partial(patches, 2), 24),
    "three patches": (functools.partial(patches, 3), 12),
    "bump": (bump, 400),
    "treated patches": (treated_patches, 60),
}
