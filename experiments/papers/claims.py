"""The papers' claims about where solutions go, tried from many initial states."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

import sweep

STARTS = 500
TOLERANCE = 1e-4  # of the relative distance to an equilibrium
_E_FOLDS = 30  # of the slowest decay towards a stable equilibrium

_HOSTS, _VECTORS = ("S_h", "I_h", "R_h"), ("S_v", "I_v")
# The feasible region: no state is negative, and no population exceeds its bound.
REGIONS = {
    "sir_si": {_HOSTS: "N_h", _VECTORS: "C / mu_v"},
    "sirs_si": {_HOSTS: "N_h", _VECTORS: "N_v"},
    "siri_si": {_HOSTS: "N_h", _VECTORS: "N_v"},
    "sirs_si_control": {_HOSTS: "max(N_h, A_h / mu_h)", _VECTORS: "A_v / (mu_v + u1)"},
    "sir_asi": {_HOSTS: "N_h", ("A_m",): "k * N_h", ("S_m", "I_m"): "eta_A * k * N_h / mu_m"},
}


@dataclass(frozen=True)
class Claim:
    paper: str
    case: str
    predicted: str  # "endemic" or "disease-free"
    model: str
    preset: str | None = None
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    caveat: str = ""  # why it may fail


@dataclass(frozen=True)
class Trial:
    claim: Claim
    r0: float
    feasible: int
    ends: Counter[str]  # "endemic", "disease-free" or "neither"

    @property
    def holds(self) -> bool:
        return self.feasible == self.ends[self.claim.predicted] == STARTS


_THEOREM_2 = {"mu_h": "beta_v * b * N_v / N_h", "mu_v": "beta_h * b", "beta_v": 0.3}
_FEW, _MANY = {"N_v": 2e5}, {"b": 0.15, "N_v": 5 * 8771970}
_SIGN = "the printed condition has its inequality reversed"
_RATIO = "formula (12) is the threshold only if N_v = N_h; the theorems' side conditions do not hold here"
_TWO_STATES = "reinfection makes a second stable state, and the initial state decides between the two"
_BELOW_ONE = "R0 is below 1, and there is no endemic state to reach"
FREE, ENDEMIC = "disease-free", "endemic"
CLAIMS = (
    Claim("Cahyono", "αγ > βδ, as printed", FREE, "sir_si", caveat=_SIGN),
    Claim("Cahyono", "αγ > βδ, sign corrected", ENDEMIC, "sir_si"),
    Claim("Cahyono", "αγ < βδ (b = 0.5), sign corrected", FREE, "sir_si", None, {"b": 0.5}),
    Claim("Sanusi", "Table 2", ENDEMIC, "sirs_si"),
    Claim("Sanusi", "Theorem 2 under its conditions (13), β_v = 0.3", FREE, "sirs_si", None, _THEOREM_2),
    Claim("Sanusi", "(12) above 1, N_v = 200,000", ENDEMIC, "sirs_si", None, _FEW, _RATIO),
    Claim("Sanusi", "(12) below 1, b = 0.15, N_v = 5 N_h", FREE, "sirs_si", None, _MANY, _RATIO),
    Claim("Side", "Table 2", FREE, "siri_si", "disease_free"),
    Claim("Side", "Table 3", ENDEMIC, "siri_si", "endemic"),
    Claim("Side", "Table 4", FREE, "siri_si", "makassar"),
    Claim("Side", "Table 2 with α_h = 0.1", FREE, "siri_si", "bistable", caveat=_TWO_STATES),
    Claim("Utomo", "A_v = 25000", FREE, "sirs_si_control", "tangerang"),
    Claim("Utomo", "A_v = 50000", ENDEMIC, "sirs_si_control", "tangerang_endemic", caveat=_BELOW_ONE),
    Claim("Utomo", "the preset `outbreak`", ENDEMIC, "sirs_si_control", "outbreak"),
    Claim("Agustina", "R0 > 1", ENDEMIC, "sir_asi"),
    Claim("Agustina", "R0 < 1 (B = 0.25)", FREE, "sir_asi", None, {"B": 0.25}),
)


def attempt(claim: Claim) -> Trial:
    model = sweep.load_model(claim.model, claim.preset, parameters=claim.parameters)
    found = sweep.inspect(model)
    bounds = {
        group: model.evaluate({"bound": text})["bound"].item() for group, text in REGIONS[claim.model].items()
    }
    slowest = min(-rest.eigenvalues[0].real for rest in found.equilibria if rest.stable)
    times = np.geomspace(1e-2, _E_FOLDS / slowest, 200)
    runs = model.simulate(times, initial=_starts(bounds, found.infected), max_steps=10**8)
    feasible, ends = np.ones(STARTS, bool), np.full(STARTS, "neither", object)
    for group, bound in bounds.items():
        states = np.array([runs[name].values for name in group])
        feasible &= ((states.min(axis=0) >= -1e-9 * bound) & (states.sum(axis=0) <= (1 + 1e-6) * bound)).all(
            axis=1
        )
    for rest in found.equilibria:
        near = [
            abs(runs[name].values[:, -1] - rest.state[name]) <= TOLERANCE * (rest.state[name] or 1e-4 * bound)
            for group, bound in bounds.items()
            for name in group
        ]
        ends[np.all(near, axis=0)] = rest.kind
    return Trial(claim, found.r0, int(feasible.sum()), Counter(ends))


def _starts(bounds: Mapping[tuple[str, ...], float], infected: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Uniform over the region; in half of them the infection is then thinned by up to a million."""
    random = np.random.default_rng(0)
    thinning = np.where(np.arange(STARTS) % 2, 10 ** random.uniform(-6, 0, STARTS), 1)
    starts = {}
    for group, bound in bounds.items():
        shares = random.dirichlet(np.ones(len(group) + 1), STARTS)
        for name, share in zip(group, shares.T, strict=False):
            starts[name] = bound * share * (thinning if name in infected else 1)
    return starts
