"""Random SIRS models with a forcing and a policy, and their solution by SciPy with exact events."""

import re
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import brentq

import sweep
from tests.kernels.differential.forcings import FORCINGS

END = 400.0
OUTPUTS = {"S": "final(S)", "V": "final(V)", "cases": "integral(cases)", "early": "at(R, 250)"}
ROLES = ("imports", "contact", "jabs")
# For each policy: what it adds to the contact rate's factor, to vaccination and to treatment.
POLICIES = {
    "none": ("0", "0", "0"),
    "lockdown": ("where(I > L, -cut, 0)", "0", "0"),
    "reactive": ("0", "where(I >= L, 0.02 * cut * S, 0)", "0"),
    "capacity": ("0", "0", "0.1 * cut * min(I, L)"),
    "root": ("0", "0", "0.02 * cut * sqrt(max(0, I - L) * I)"),
    "hill": ("-cut * I^16 / (L^16 + I^16)", "0", "0"),
    "stock": ("0", "where(S > 0, 0.01 * cut, 0)", "0"),
    "band": ("0", "where(abs(C - 10 * L) < 0.01 * L, S, 0)", "0"),
    "trigger": ("where(t < until, -cut, 0)", "0", "0"),
    "rounds": ("0", "0", "0"),
}
EVENTS = {
    "trigger": {"when": "I > L", "set": {"until": "t + 30"}},
    "rounds": {
        "at": {"start": "lag", "stop": END, "every": "P"},
        "set": {"S": "S - cut * S / 4", "V": "V + cut * S / 4"},
    },
}


@dataclass(frozen=True)
class Epidemic:
    forcing: str
    role: str
    policy: str
    has_clock: bool  # a state in place of t

    @classmethod
    def drawn(cls, index):
        """Successive indices go through all the forcings and policies."""
        random, forcing = np.random.default_rng(index), list(FORCINGS)[index % len(FORCINGS)]
        policy = list(POLICIES)[(3 * index + index // 90) % len(POLICIES)]
        return cls(forcing, ROLES[random.integers(3)], policy, bool(random.random() < 0.3))

    def parameters(self, count, seed):
        random = np.random.default_rng(seed)
        ranges = {"beta": (0.15, 0.5), "a": (20, END - 20), "P": (30, 365), "cut": (0.1, 0.9), "lag": (0, 40)}
        values = {name: random.uniform(*limits, count) for name, limits in ranges.items()}
        decades = {"w": (-3, 1), "f": (-3, -0.1), "L": (-3, -1.3), "omega": (-3.5, -2), "I0": (-6, -2)}
        values |= {name: 10 ** random.uniform(*limits, count) for name, limits in decades.items()}
        values["f"] = 1 - values["f"]
        if self.role == "imports":
            values["I0"] *= random.random(count) < 0.5
        return values

    def model(self):
        forcing = FORCINGS[self.forcing]
        text = re.sub(r"\bt\b", "clock", forcing.text) if self.has_clock else forcing.text
        force = dict.fromkeys(ROLES, "0") | {
            self.role: f"({text}) / w" if forcing.is_brief else f"0.1 * ({text})"
        }
        contact, jabs, treated = POLICIES[self.policy]
        equations = {
            "S": "omega * (R + V) - cases - jabs",
            "I": f"cases + 1e-4 * {force['imports']} - recovered",
            "R": "recovered - omega * R",
            "V": "jabs - omega * V",
            "C": "cases",
            "clock": 1,
        }
        content = {
            "name": "random",
            "infected": ["I"],
            "parameters": dict.fromkeys(self.parameters(1, 0), 1) | {"until": -1},
            "define": {
                "cases": f"beta * (1 + 3 * {force['contact']}) * (1 + {contact}) * S * I",
                "jabs": f"0.1 * {force['jabs']} * S + {jabs}",
                "recovered": f"0.1 * I + {treated}",
            },
            "equations": equations,
            "initial": dict.fromkeys(equations, 0) | {"S": "1 - I0", "I": "I0"},
            "data": forcing.data,
            "events": {self.policy: EVENTS[self.policy]} if self.policy in EVENTS else {},
        }
        return sweep.load_model(content)

    def exact(self, values, run):
        return _Reference(
            self, SimpleNamespace(**{name: float(x[run]) for name, x in values.items()})
        ).solve()


class _Reference:
    """The policy's switch is on one state. `side` is 0 below it, 1 above it, and None while sliding."""

    def __init__(self, epidemic, p):
        self.epidemic, self.forcing, self.policy, self.p = (
            epidemic,
            FORCINGS[epidemic.forcing],
            epidemic.policy,
            p,
        )
        self.state, self.level = {"stock": (0, 0), "band": (4, 9.99 * p.L)}.get(self.policy, (1, p.L))
        self.t, self.y, self.until, self.mid = 0.0, np.array([1 - p.I0, p.I0, 0, 0, 0]), -1, 0
        if self.policy in ("none", "hill", "rounds"):
            self.level = np.inf
        self.side = int(self.y[self.state] > self.level)
        if self.policy == "trigger" and self.side:
            self.until = 30

    def rates(self, t, y, side):
        (s, i, r, v, _), p, policy = y.tolist(), self.p, self.policy
        force = self.forcing.value(t, self.mid, p) * (1 / p.w if self.forcing.is_brief else 0.1)
        imports, contact, jabs = (force * (role == self.epidemic.role) for role in ROLES)
        contact, jabs, recovered = 1 + 3 * contact, 0.1 * jabs * s, 0.1 * i
        if (policy == "lockdown" and side) or (policy == "trigger" and self.mid < self.until):
            contact *= 1 - p.cut
        elif policy == "hill":
            contact *= 1 - p.cut * i**16 / (p.L**16 + i**16)
        elif policy == "capacity":
            recovered += 0.1 * p.cut * (p.L if side else i)
        elif policy == "root":
            recovered += 0.02 * p.cut * max(0, (i - p.L) * i * side) ** 0.5
        elif side:
            jabs += {"reactive": 0.02 * p.cut * s, "stock": 0.01 * p.cut, "band": s}.get(policy, 0)
        cases = p.beta * contact * s * i
        into = [p.omega * (r + v) - cases - jabs, cases + 1e-4 * imports - recovered]
        return np.array([*into, recovered - p.omega * r, jabs - p.omega * v, cases])

    def flow(self, t, y):
        if self.side is not None:
            return self.rates(t, y, self.side)
        lower, upper = self.rates(t, y, 0), self.rates(t, y, 1)
        mixed = lower + (upper - lower) * lower[self.state] / (lower - upper)[self.state]
        mixed[self.state] = 0
        return mixed

    def margin(self, t, y):
        if self.side is None:
            return min(self.rates(t, y, 0)[self.state], -self.rates(t, y, 1)[self.state])
        gap = y[self.state] - self.level
        if self.policy == "band" and self.side:
            return 0.02 * self.p.L - gap
        return gap if self.side else -gap

    def cross(self):
        if self.policy == "band":
            self.side, self.level = (0, np.inf) if self.side else (1, self.level)
            return
        self.y[self.state], was = self.level, self.side
        lower, upper = (self.rates(self.t, self.y, side)[self.state] for side in (0, 1))
        if was is None:
            self.side = int(lower > -upper)
        else:
            self.side = None if lower > 0 > upper else 1 - was
        if self.policy == "trigger" and self.side:
            self.until = self.t + 30

    def advance(self, stop):
        """To the stop, or to the first switch before it."""
        self.mid = (self.t + stop) / 2
        if self.side is None and self.margin(self.t, self.y) < 0:
            self.cross()
        seed = self.y[1] + abs(self.flow(self.t, self.y)[1])  # the tail of an import can start the epidemic
        atol = [
            1e-16,
            1e-200 if self.y[1] > 1e-15 else 1e-14 * seed if seed > 1e-120 else 1e-30,
            *[1e-16] * 3,
        ]
        solver = DOP853(self.flow, self.t, self.y, stop, rtol=1e-11, atol=atol, max_step=20)
        while solver.status == "running":
            solver.step()
            if self.level == np.inf:
                continue
            dense = solver.dense_output()
            times = np.linspace(solver.t_old, solver.t, 9 if self.side is None else 65)
            values = dense(times)
            margins = (
                self.margin(times, values) if self.side is not None else map(self.margin, times, values.T)
            )
            if (past := np.flatnonzero(np.array(list(margins))[1:] < -1e-17)).size:
                low, high = times[past[0]], times[past[0] + 1]
                nearer = (
                    x for x in low + (high - low) * 0.5 ** np.arange(1, 40) if self.margin(x, dense(x)) > 0
                )
                low = low if self.margin(low, dense(low)) > 0 else next(nearer, None)
                self.t = (
                    brentq(lambda t, y=dense: self.margin(t, y(t)), low, high, xtol=1e-14)
                    if low
                    else times[past[0]]
                )
                self.y = dense(self.t)
                self.cross()
                return
        assert solver.status == "finished"
        self.t, self.y = stop, solver.y.copy()

    def solve(self):
        p = self.p
        rounds = np.arange(p.lag, END, p.P).tolist() if self.policy == "rounds" else []
        stops = {t for t in (*self.forcing.stops(p, END), *rounds, 250, END) if 0 < t <= END}
        for stop in sorted(stops):
            while self.t < stop:
                self.advance(self.until if self.t < self.until < stop else stop)
            if stop in rounds:
                self.y += p.cut * self.y[0] / 4 * np.array([-1, 0, 0, 1, 0])
            if stop == 250:
                early = self.y[2]
        return np.array([self.y[0], self.y[3], self.y[4], early])
