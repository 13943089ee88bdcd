"""What each paper prints, and the same quantity from its differential equations.

Printed formulas are typed here as the papers have them, in plain Python. The other side comes from episweep.
"""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import sweep
from experiments.papers.comparison import Comparison, digits, figure, formula, listed

REDUCED_MODEL = Path(__file__).parents[1] / "models" / "sir_si_reduced.toml"


def cahyono() -> list[Comparison]:
    found = sweep.inspect(REDUCED_MODEL)
    p, free, endemic = SimpleNamespace(**found.parameters), found.disease_free, found.endemic[0].state
    alpha, beta = p.beta_h * p.b * p.C / (p.N_h * p.mu_v), p.gamma_h + p.mu_h
    gamma, delta = p.beta_v * p.b, p.mu_v
    plus, minus = gamma * alpha + beta * delta, gamma * alpha - beta * delta
    hosts = p.mu_h / (beta * gamma * (p.mu_h + alpha))
    vectors = p.mu_h / (alpha * (gamma * p.mu_h + beta * delta))
    sign = "With γα − βδ in place of γα + βδ the formula gives {}."
    return [
        formula(
            "Endemic S_h, (8a)", (p.mu_h * gamma + beta * delta) / (gamma * (p.mu_h + alpha)), endemic["s_h"]
        ),
        formula("Endemic I_h, (8b)", hosts * plus, endemic["i_h"], sign.format(digits(hosts * minus))),
        formula("Endemic I_v, (8c)", vectors * plus, endemic["i_v"], sign.format(digits(vectors * minus))),
        formula("Constant term of (13)", p.mu_h * minus, free.polynomial[-1], "The sign is reversed."),
        Comparison(
            "The disease-free state is stable",
            "only if αγ > βδ",
            f"{_verdict(free.stable)} at αγ/βδ = {found.r0**2:.4g}; "
            f"{_verdict((low := _reduced_with(b=0.5)).disease_free.stable)} at {low.r0**2:.4g}",
            not low.disease_free.stable,
            "It is stable if αγ < βδ. The printed condition follows from the sign in (13).",
        ),
    ]


def reduction_error() -> float:
    """The largest relative difference between Cahyono's two systems, over a year and at equilibrium."""
    full, reduced = sweep.load_model("sir_si"), sweep.load_model(REDUCED_MODEL)
    p = SimpleNamespace(**full.parameters)
    totals = {"S_h": p.N_h, "I_h": p.N_h, "I_v": p.C / p.mu_v}
    bites = {"b": np.linspace(0.25, 1.5, 6)}
    big, small = (model.simulate(np.linspace(0, 365, 74), bites, rtol=1e-12) for model in (full, reduced))
    rest, reduced_rest = (sweep.inspect(model).endemic[0].state for model in (full, reduced))
    ratios = [big[name] / small[name.lower()] / total for name, total in totals.items()]
    ratios += [rest[name] / reduced_rest[name.lower()] / total for name, total in totals.items()]
    return float(np.max([np.max(np.abs(np.asarray(ratio) - 1)) for ratio in ratios]))


def sanusi() -> list[Comparison]:
    found = sweep.inspect("sirs_si")
    p = SimpleNamespace(**found.parameters)
    twelve = p.b**2 * p.beta_h * p.beta_v / (p.mu_v * (p.mu_h + p.gamma_h))
    recruits, waning, removal = p.mu_v * p.N_v, p.mu_h + p.theta_h, p.mu_h + p.gamma_h
    above = waning * p.N_h * (p.beta_h * p.beta_v * recruits * p.b**2 - p.mu_v**2 * p.N_h * removal)
    below = p.beta_h * recruits * p.b * (removal + p.theta_h) + p.mu_v * p.N_h * removal * waning
    return [
        figure(
            "R0, host to host",
            "26.47609",
            found.r_type["I_h"],
            f"Formula (12) gives {digits(twelve)}. It leaves out the factor N_v/N_h, which matrix (8) has "
            f"and equation (9) does not. The next-generation R0 is the square root, {digits(found.r0)}.",
        ),
        Comparison(
            "Eigenvalues at the disease-free state",
            listed([-0.000046, -0.032184, -0.0323, -0.328995, -0.575064]),
            listed(found.disease_free.eigenvalues),
            bool(found.disease_free.stable),
            "One is positive, as R0 > 1 requires. This supports the paper's finding that dengue is endemic.",
        ),
        formula("Endemic I_h, (17)", above / (below * p.beta_v * p.b), found.endemic[0].state["I_h"]),
    ]


def side() -> list[Comparison]:
    tables = {2: "disease_free", 3: "endemic", 4: "makassar"}
    found = {table: sweep.inspect(sweep.load_model("siri_si", preset)) for table, preset in tables.items()}
    rows = [
        figure(
            f"R0, host to host, Table {table}",
            printed,
            found[table].r_type["I_h"],
            f"The paper's formula (9) also gives {digits(_side_nine(found[table].parameters))}.",
        )
        for table, printed in {2: "0.0366", 3: "31.2733", 4: "0.0272"}.items()
    ]
    third = found[3].parameters
    rows.append(
        figure(
            "β_v·b in system (11)",
            "0.6765",
            third["beta_v"] * third["b"],
            "Table 3 has β_v = 0.451 and system (11) uses 0.00451, for which (9) gives "
            f"{digits(_side_nine(third | {'beta_v': 0.00451}))}. The preset follows the table.",
        )
    )
    rows += [
        Comparison(
            f"Equilibria with infection, Table {table}",
            f"one, with I_h/N_h = {share}",
            str(len(found[table].endemic) or "none"),
            len(found[table].endemic) == 1,
            "The disease-free state is the only one, in line with the paper's conclusion for this case.",
        )
        for table, share in {2: 0.0822, 4: 0.0046}.items()
    ]
    return [*rows, _makassar_peak(), _side_threshold()]


def _side_nine(values: dict[str, float]) -> float:
    p = SimpleNamespace(**values)
    return p.b * p.beta_h * p.N_v / p.N_h * p.beta_v * p.b / (p.mu_v * (p.mu_h + p.gamma_h))


def _makassar_peak() -> Comparison:
    model = sweep.load_model("siri_si", "makassar")
    time = model.evaluate({"when": "peak_time(I_h)"}, t_end=120)["when"].item()
    return Comparison(
        "Peak in Makassar",
        "month 14",
        f"t = {time:.2f} months",
        math.ceil(time) == 14,
        f"Table 4 starts with {model.initial['S_v'] + model.initial['I_v']:.0f} mosquitoes of "
        f"N_v = {model.parameters['N_v']:.0f}, and so does the preset.",
    )


def _side_threshold() -> Comparison:
    model = sweep.load_model("siri_si", "bistable")
    found, diagram = sweep.inspect(model), sweep.bifurcate(model, "beta_v", 0.01, 0.07)
    fold = diagram.where(diagram["bifurcation"] == 2, drop=True)
    return Comparison(
        "R0 < 1 ends the disease",
        "concluded from R0 alone",
        f"at R0 = {found.r0:.3f} a {_verdict(found.endemic[-1].stable)} state has "
        f"I_h = {found.endemic[-1].state['I_h']:.1f}",
        not found.bistable,
        "It is right for the paper's values. With stronger reinfection (α_h = 0.1, the preset `bistable`) "
        f"dengue persists as β_v falls, down to R0 = {fold['reproduction_number'].item():.3f}.",
    )


def utomo() -> list[Comparison]:
    found = {name: sweep.inspect(sweep.load_model("sirs_si_control", name)) for name in _UTOMO_R0}
    rows = [
        figure(
            f"R0, A_v = {found[name].parameters['A_v']:.0f}",
            printed,
            found[name].r0,
            f"Formula (24) gives {digits(_utomo_twenty_four(found[name].parameters))}.",
        )
        for name, printed in _UTOMO_R0.items()
    ]
    doubled = found["tangerang_endemic"]
    p, hosts = SimpleNamespace(**doubled.parameters), doubled.disease_free.state["S_h"]
    outbreak = sweep.inspect(sweep.load_model("sirs_si_control", "outbreak"))
    return [
        *rows,
        formula(
            "Disease-free S_h, (A_h + θ_h)/μ_h",
            (p.A_h + p.theta_h) / p.mu_h,
            hosts,
            f"It is A_h/μ_h, since θ_h multiplies R_h = 0. The paper's N_h and S_h(0) are {p.N_h:.0f}.",
        ),
        Comparison(
            "Endemic states, A_v = 50000",
            "one, stable",
            str(len(doubled.endemic) or "none"),
            len(doubled.endemic) == 1,
            f"Infection does rise at first, as the paper describes: with {p.N_h:.0f} susceptible people the "
            f"reproduction number is {doubled.r0 * math.sqrt(p.N_h / hosts):.3f}. It falls below 1 as they "
            f"decline towards {hosts:.0f}.",
        ),
        formula(
            "Endemic I_h, (14)",
            _utomo_fourteen(outbreak.parameters),
            outbreak.endemic[0].state["I_h"],
            "On the preset `outbreak`, which has an endemic state.",
        ),
    ]


_UTOMO_R0 = {"tangerang": "0.8385254916", "tangerang_endemic": "1.185854123"}


def _utomo_twenty_four(values: dict[str, float]) -> float:
    p = SimpleNamespace(**values)
    above = (1 - p.u2) * (p.A_h + p.theta_h) * p.b**2 * p.beta_h * p.beta_v * p.A_v
    below = p.N_h * (p.mu_h + p.N_h) * (p.mu_v + p.u1) ** 2 * (p.gamma_h + p.c * p.u3 + p.mu_h)
    return math.sqrt(above / below)


def _utomo_fourteen(values: dict[str, float]) -> float:
    p = SimpleNamespace(**values)
    recovery, spread = p.gamma_h + p.c * p.u3, p.A_v * (1 - p.u2) * p.b**2 * p.beta_h * p.beta_v
    q, deaths, t = p.mu_h + p.theta_h, p.N_h * (p.mu_v + p.u1), recovery + p.mu_h
    above = t * q * deaths**2 * p.mu_h - p.A_h * q * spread
    return above / ((p.theta_h * recovery - t * q) * spread - t * q * p.mu_h * deaths * p.b * p.beta_v)


def agustina() -> list[Comparison]:
    found, barren = (sweep.inspect(sweep.load_model("sir_asi", parameters=p)) for p in ({}, {"phi": 0.3}))
    return [
        formula("R0, (30)", math.sqrt(_agustina_thirty_squared(found.parameters)), found.r0),
        formula(
            "R0 squared, (30), at φ = 0.3",
            _agustina_thirty_squared(barren.parameters),
            barren.r0**2,
            "It assumes that mosquitoes persist. Where φη_A ≤ (η_A + μ_A)μ_m they die out, and R0 is 0.",
        ),
        figure("Entries of E_0", "7", len(found.disease_free.state), "The entry pN_h belongs to no state."),
    ]


def _agustina_thirty_squared(values: dict[str, float]) -> float:
    p = SimpleNamespace(**values)
    surplus = p.phi * p.eta_A - p.eta_A * p.mu_m - p.mu_A * p.mu_m
    return p.k * p.B**2 * p.beta_mh * p.beta_hm * surplus / (p.phi * p.mu_m**2 * (p.eta_h + p.mu_h))


def _reduced_with(**parameters: float) -> "sweep.Inspection":
    return sweep.inspect(sweep.load_model(REDUCED_MODEL, parameters=parameters))


def _verdict(stable: bool | None) -> str:
    return "stable" if stable else "unstable"
