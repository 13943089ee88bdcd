"""Functions of time, each as a model's text and by hand, with the times at which SciPy must stop.

`mid` is a time between the two nearest of those stops, and chooses the branch.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from math import cos, exp, pi, sin, sqrt

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit


@dataclass(frozen=True)
class Forcing:
    """The parameters are a time, a width, a period and a fraction."""

    text: str
    value: Callable  # of t, mid and the parameters
    stops: Callable  # of the parameters and the end
    is_brief: bool = True  # so that it is scaled to have an area of about 1
    data: dict = field(default_factory=dict)


def around(p, end):
    return p.a + p.w * np.array([-40, -20, -10, -6, -3, -1, 0, 1, 3, 6, 10, 20, 40])


def edges(p, end):
    return p.a + np.array([-p.w, p.w])


def each_period(*phases):
    return lambda p, end: [p.P * (k + phase(p)) for k in range(-1, int(end / p.P) + 2) for phase in phases]


def wave(t, p):
    return sin(2 * pi * t / p.P)


def pulse(text, shape):
    return Forcing(text.replace("X", "((t - a) / w)"), lambda t, mid, p: shape((t - p.a) / p.w), around)


def seasonal(text, value, stops):
    return Forcing(text.replace("WAVE", "sin(2 * pi * t / P)"), value, stops, is_brief=False)


def measured(interpolation, outside):
    random = np.random.default_rng(len(interpolation))
    times = np.r_[0, np.sort(random.uniform(0, 300, 28)), 300]
    values = random.uniform(0, 1, 30) * (random.random(30) < 0.7)
    values[-1] = values[0]
    cycles = np.array([-1, 0, 1, 2, 3] if outside == "repeat" else [0])
    knots, first = np.unique(times + 300 * cycles[:, None], return_index=True)
    heights = np.tile(values, len(cycles))[first]
    cubic = PchipInterpolator(knots, heights)

    def value(t, mid, p):
        if interpolation == "step":
            return heights[max(np.searchsorted(knots, mid - p.lag) - 1, 0)]
        x = min(max(t - p.lag, knots[0]), knots[-1])
        return float(cubic(x) if interpolation == "cubic" else np.interp(x, knots, heights))

    table = {"times": times.tolist(), "values": values.tolist(), "lag": "lag"}
    table |= {"interpolation": interpolation, "outside": outside}
    return Forcing("measured", value, lambda p, end: knots + p.lag, False, {"measured": table})


QUARTERS = each_period(*(lambda p, k=k: k / 4 for k in range(4)))
CREST = each_period(lambda p: math.asin(p.f) / 2 / pi, lambda p: 0.5 - math.asin(p.f) / 2 / pi)
FORCINGS = {
    "gaussian": pulse("exp(-X^2)", lambda x: exp(-x * x)),
    "tanh window": pulse(
        "(tanh(X + 1) - tanh(X - 1)) / 2", lambda x: expit(2 - 2 * abs(x)) - expit(-2 - 2 * abs(x))
    ),
    "logistic window": pulse(
        "1 / (1 + exp(-X - 2)) - 1 / (1 + exp(2 - X))", lambda x: expit(2 - abs(x)) - expit(-abs(x) - 2)
    ),
    "flat top": pulse("1 / (1 + X^16)", lambda x: 1 / (1 + x**16)),
    "lorentzian cubed": pulse("(1 + X^2)^-3", lambda x: (1 + x * x) ** -3),
    "gamma": pulse(
        "(max(0, X) / 12)^12 * exp(12 - max(0, X))", lambda x: (x / 12) ** 12 * exp(12 - x) if x > 0 else 0
    ),
    "window": Forcing("where(abs(t - a) < w, 1, 0)", lambda t, mid, p: float(abs(mid - p.a) < p.w), edges),
    "curved window": Forcing(
        "where((t - a)^2 < w^2, 1, 0)", lambda t, mid, p: float(abs(mid - p.a) < p.w), edges
    ),
    "dome": Forcing(
        "sqrt(max(0, 1 - ((t - a) / w)^2))", lambda t, mid, p: sqrt(max(0, 1 - ((t - p.a) / p.w) ** 2)), edges
    ),
    "high power": seasonal("WAVE^48", lambda t, mid, p: wave(t, p) ** 48, QUARTERS),
    "any power": seasonal(
        "abs(WAVE)^(1 / (1 - f))", lambda t, mid, p: abs(wave(t, p)) ** (1 / (1 - p.f)), QUARTERS
    ),
    "von mises": seasonal(
        "exp((cos(2 * pi * t / P) - 1) / (1 - f))",
        lambda t, mid, p: exp((cos(2 * pi * t / p.P) - 1) / (1 - p.f)),
        QUARTERS,
    ),
    "crest": seasonal("where(WAVE > f, 1, 0)", lambda t, mid, p: float(wave(mid, p) > p.f), CREST),
    "briere": seasonal(
        "where(WAVE > f, (1 + WAVE) * sqrt(WAVE - f), 0)",
        lambda t, mid, p: (1 + wave(t, p)) * sqrt(max(0, wave(t, p) - p.f)),
        CREST,
    ),
    "rota": seasonal(
        "where(t % P > f * P, 1, 0)",
        lambda t, mid, p: float(mid % p.P > p.f * p.P),
        each_period(lambda p: 0, lambda p: p.f),
    ),
    "steps": measured("step", "repeat"),
    "lines": measured("linear", "hold"),
    "cubics": measured("cubic", "repeat"),
}
