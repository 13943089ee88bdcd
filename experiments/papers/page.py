"""The page that sets the papers' figures beside the computed ones."""

from collections.abc import Iterable, Sequence

import sweep
from experiments.papers import printed
from experiments.papers.claims import CLAIMS, STARTS, TOLERANCE, Trial, attempt
from experiments.papers.comparison import Comparison
from sweep.model._model import definition_of

_INTRODUCTION = """\
# The five papers

Five built-in models each come from one analysis of dengue. This page sets the figures that a paper prints
beside those that its differential equations give. Where the two differ, episweep follows the equations, and
no model is adjusted to reach a printed number. The authors stated their models and values fully enough for
all this to be recomputed.

`python -m experiments.papers` computes every figure here and writes this page.

"Host to host" is the number of people infected by one person through mosquitoes, `R_type(I_h)`. In these
models it is the square of the next-generation `R0`, and both cross 1 together.
"""
_PAPERS = (
    (
        "Cahyono, Faruk and Suprihatin (2019)",
        "sir_si",
        printed.cahyono,
        "The paper gives no values, so its formulas are evaluated at those of Sanusi et al. Its states are "
        "fractions, and α = β_h·b·C/(N_h·μ_v), β = γ_h + μ_h, γ = β_v·b and δ = μ_v. Its reduced system "
        "(6) is `experiments/models/sir_si_reduced.toml`. Over a year at six biting rates, and at the "
        "endemic state, that system and the full one agree to a relative {reduction}.",
    ),
    (
        "Sanusi et al. (2021)",
        "sirs_si",
        printed.sanusi,
        "The values are those of Table 2. The paper labels its time axis in months. The model here is in "
        "days, for which μ_h = 0.000046 is a life of 60 years; no figure below depends on the unit.",
    ),
    (
        "Side, Pratama, Badwi and Sanusi (2020)",
        "siri_si",
        printed.side,
        "Tables 2, 3 and 4 are the presets `disease_free`, `endemic` and `makassar`. Time is in months. "
        "In all three cases the printed and the computed R0 lie on the same side of 1.",
    ),
    (
        "Utomo and Azizah (2024)",
        "sirs_si_control",
        printed.utomo,
        "The two simulations are the presets `tangerang` and `tangerang_endemic`.",
    ),
    (
        "Agustina and Affandi (2023)",
        "sir_asi",
        printed.agustina,
        "The paper gives no values, so its formulas are evaluated at the preset `illustrative`.",
    ),
)
_RERUNS = """\
## The simulations

Each paper has a study: `experiments/paper_cahyono.toml`, `paper_sanusi.toml`, `paper_side.toml`,
`paper_utomo.toml` and `paper_agustina.toml`. Three repeat the papers' own simulations. Cahyono et al. and
Agustina and Affandi print none, so those two studies cross the papers' thresholds instead.

![Infectious people over time in the six published simulations](figures/papers.png)
"""
_CLAIMS = f"""\
## Global claims

Each row integrates {STARTS} random initial states of the feasible region, in which no state is negative and
no population exceeds its bound. In half of them the infection is thinned by a factor of up to a million.
A run lasts 30 times the slowest decay time, is checked against the region at 200 times, and has reached
an equilibrium if it ends within a relative {TOLERANCE:g} of it. This can refute a claim, but not prove one.

Only Sanusi et al. state global theorems, and theirs carry side conditions. For the other papers, and for
values that a paper does not use, a row tests what a reader would expect from the paper's threshold.
"""


def page() -> str:
    reduction = printed.reduction_error()
    agreement = "1e-9 or better" if reduction < 1e-9 else f"{reduction:.0e}"
    parts = [_INTRODUCTION]
    for title, model, compare, remark in _PAPERS:
        source = definition_of(sweep.load_model(model)).file.source
        parts += [
            f"## {title}\n",
            f"Model `{model}`, from {source}.\n",
            remark.format(reduction=agreement) + "\n",
        ]
        parts.append(_comparisons(compare()))
    trials = [attempt(claim) for claim in CLAIMS]
    return "\n".join([*parts, _RERUNS, _CLAIMS, _trials(trials), _failures(trials)])


def _comparisons(rows: Iterable[Comparison]) -> str:
    cells = [(r.subject, r.printed, r.computed, "yes" if r.agrees else "no", r.remark) for r in rows]
    return _table(("Quantity", "Printed", "From the equations", "Agree", "Remark"), cells)


def _trials(trials: Iterable[Trial]) -> str:
    header = ("Paper", "Case", "R0", "Expected", "End disease-free", "End endemic", "Holds")
    cells = [
        (
            trial.claim.paper,
            trial.claim.case,
            f"{trial.r0:.3f}",
            trial.claim.predicted,
            *map(str, (trial.ends["disease-free"], trial.ends["endemic"])),
            "yes" if trial.holds else "**no**",
        )
        for trial in trials
    ]
    return _table(header, cells)


def _failures(trials: Sequence[Trial]) -> str:
    lines = [
        f"- {t.claim.paper}, {t.claim.case}: {t.claim.caveat or 'this has not been explained'}."
        for t in trials
        if not t.holds
    ]
    left = sum(STARTS - trial.feasible for trial in trials)
    summary = f"Of the {STARTS * len(trials):,} runs, {left or 'none'} left the feasible region."
    return "\n".join([f"{summary} Why some end elsewhere:\n", *lines, ""])


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])
