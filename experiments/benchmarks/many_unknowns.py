"""Fits of 283 real weeks with 15 and 33 unknowns, on one core, beside NumPyro's NUTS with diffrax.

NUTS is spared its hardest work: it starts at one of our draws, with their covariance as its metric, and its
compiling and warm-up are not timed. An argument gives the seconds for which it samples each study.
"""

import sys
import time
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.benchmarks.harness import one_core, publish

one_core()

import numpy as np  # noqa: E402
import xarray as xr  # noqa: E402

import sweep  # noqa: E402

FOLDER = Path(__file__).parents[1]
ORIGIN, UNTIL = np.datetime64("2007-04-30"), np.datetime64("2012-09-30")
SHARED = ("m0", "amp", "peak", "s0", "seeds", "imports", "wane", "reported", "d")
TRIAL_DRAWS, LEAST_ACCEPTANCE = 12, 0.7


@dataclass(frozen=True)
class Sampling:
    seconds: float
    effective: float  # draws of the worst unknown
    remark: str


def episweep(study: Path) -> tuple[xr.Dataset, Sampling, float]:
    """Also gives the seconds that one run takes with its likelihood, in a batch."""
    sweep.fit(study, workers=1, max_time="0.001 s")  # compiles
    began = time.perf_counter()
    fit = sweep.fit(study, workers=1)
    seconds, density = time.perf_counter() - began, sweep.log_posterior(study)
    draws = {name: fit[name].values[:1024] for name in density.names}
    effective = min(float(fit[f"{name}_ess"]) for name in density.names)
    remark = f"{'NOT ' * int(fit['fit_status'])}converged, from the prior"
    return fit, Sampling(seconds, effective, remark), fastest(lambda: density(draws)) / 1024


def fastest(work: Callable[[], Any], repeats: int = 5) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def jax_density(names: tuple[str, ...], adjoint: Any) -> tuple[Callable[[Any], Any], list[Any]]:
    """The same log posterior written for JAX, and the prior of each unknown."""
    import diffrax
    import jax.numpy as jnp
    from numpyro import distributions as dist

    table = np.loadtxt(FOLDER / "data/san_juan_2007_2012.csv", str, delimiter=",", skiprows=1)
    dates = table[:, 0].astype("datetime64[D]")
    cases = table[dates <= UNTIL, 1].astype(float)
    edges, own = (dates[: len(cases) + 1] - ORIGIN).astype(float), len(names) - len(SHARED)
    if is_walk := "tau" in names:
        months = np.datetime64("2007-04") + 3 * np.arange(own)
        knots = (months.astype("datetime64[D]") + 29 - ORIGIN).astype(float)
        priors = [dist.Normal(0, 1)] * (own - 1) + [dist.LogNormal(np.log(0.15), 0.4)]
        memory = np.tril(0.7 ** np.subtract.outer(range(own), range(1, own)), -1)
    else:
        knots, priors = 365.25 * np.arange(own), [dist.Normal(0, 0.25)] * own
    priors += [dist.LogNormal(np.log(3.5), 0.4), dist.Uniform(0, 1), dist.Uniform(0, 200), dist.Beta(6, 6)]
    priors += [dist.LogUniform(10.0, 5000.0), dist.LogUniform(0.1, 50.0), dist.LogNormal(-np.log(3650), 0.5)]
    priors += [dist.LogNormal(np.log(0.03), 0.7), dist.Exponential(10)]
    people, death = 2350000, 1 / (75 * 365)

    def rates(t: Any, y: Any, arguments: Any) -> Any:
        (s, e, i, r, sv, ev, iv, _), (levels, m0, amp, peak, imports, wane) = y, arguments
        level = jnp.interp(t, knots, levels) if is_walk else levels[(t >= knots[1:]).sum()]
        births = 0.1 * m0 * people * jnp.exp(level + amp * jnp.cos(2 * np.pi * (t - peak) / 365.25))
        new, bitten = (0.15 * iv + imports) * s / people, 0.15 * sv * i / people
        hosts = [
            death * (people - s) - new + wane * r,
            new - e / 5.9,
            e / 5.9 - i / 5,
            i / 5 - (wane + death) * r,
        ]
        return jnp.stack([*hosts, births - bitten - 0.1 * sv, bitten - 0.2 * ev, 0.1 * (ev - iv), new])

    def density(x: Any) -> Any:
        m0, amp, peak, s0, seeds, imports, wane, reported, d = x[own:]
        levels = x[own - 1] * (memory @ x[: own - 1]) if is_walk else x[:own]
        start = [s0 * people, seeds, seeds, (1 - s0) * people - 2 * seeds, m0 * people, seeds, seeds, 0 * s0]
        solution = diffrax.diffeqsolve(
            *(diffrax.ODETerm(rates), diffrax.Tsit5(), 0.0, edges[-1], 1.0, jnp.stack(start)),
            (levels, m0, amp, peak, imports, wane),
            saveat=diffrax.SaveAt(ts=edges),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6, jump_ts=knots[1:]),
            adjoint=adjoint,
            max_steps=2048,
            throw=False,
        )
        mean = reported * jnp.diff(solution.ys[:, -1])
        prior = sum(each.log_prob(x[at]) for at, each in enumerate(priors))
        return prior + dist.NegativeBinomial2(mean, 1 / d).log_prob(cases).sum()

    return density, priors


def nuts(study: Path, fit: xr.Dataset, seconds: float) -> Sampling:
    import arviz
    import diffrax
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro.distributions.transforms import biject_to

    numpyro.enable_x64()
    ours = sweep.log_posterior(study)
    density, priors = jax_density(ours.names, diffrax.RecursiveCheckpointAdjoint(checkpoints=2048))
    draws, maps = np.array([fit[name].values for name in ours.names]), [biject_to(k.support) for k in priors]
    if (gap := abs(float(jax.jit(density)(draws[:, 0])) - float(ours(draws[:, 0])))) > 0.05:
        raise AssertionError(f"the two log posteriors differ by {gap}")
    free = np.array([each.inv(row) for each, row in zip(maps, draws, strict=True)])

    def potential(point: Any) -> Any:
        x = jnp.stack([each(point[at]) for at, each in enumerate(maps)])
        return -density(x) - sum(each.log_abs_det_jacobian(point[at], x[at]) for at, each in enumerate(maps))

    metric = {"dense_mass": True, "inverse_mass_matrix": jnp.array(np.cov(free)), "adapt_mass_matrix": False}
    kernel = numpyro.infer.NUTS(potential_fn=potential, step_size=0.4, adapt_step_size=False, **metric)
    state = kernel.init(jax.random.key(1), 0, jnp.array(free[:, 0]), (), {})
    step = jax.jit(lambda state: kernel.sample(state, (), {}))
    for _ in range(20):  # its own tuning would need hundreds of draws to find the longest step that works
        accepted = [float((state := step(state)).accept_prob) for _ in range(TRIAL_DRAWS)]
        if np.mean(accepted) >= LEAST_ACCEPTANCE:
            break
        shorter = state.adapt_state._replace(step_size=state.adapt_state.step_size / 1.5)
        state = state._replace(adapt_state=shorter)
    else:
        raise AssertionError("NUTS accepts no step")
    chain, gradients, began = [], 0, time.perf_counter()
    while time.perf_counter() - began < seconds or len(chain) < 4:
        state = step(state)
        chain.append(np.asarray(state.z))
        gradients += int(state.num_steps)
    seconds, effective = (
        time.perf_counter() - began,
        min(float(arviz.ess(k[None])) for k in np.transpose(chain)),
    )
    return Sampling(seconds, effective, f"{len(chain):,} draws from {gradients:,} gradients")


def seconds_for_rows(count: int) -> float:
    """The boarding school's model, with simulated counts at ever closer times."""
    content = tomllib.loads((FOLDER / "boarding_school.toml").read_text(encoding="utf-8"))
    content["model"], times = str(FOLDER / content["model"]), np.linspace(0, 14, count + 1)[1:]
    simulation = {"model": content["model"], "parameters": {"beta": 1.7, "gamma": 0.5}}
    simulation |= {"solver": {"t_end": 14, "times": times.tolist()}, "outputs": {"ill": "series(I)"}}
    mean = sweep.run(simulation)["ill"].values.ravel()
    table = {"times": times, "values": np.random.default_rng(1).negative_binomial(10, 10 / (10 + mean))}
    table |= {"expected": "series(I)", "dist": "negative_binomial", "dispersion": "d"}
    content["observations"] = {"in_bed": table}
    sweep.fit(content, workers=1, max_time="0.001 s")
    return fastest(lambda: sweep.fit(content, workers=1), repeats=1)


def main() -> None:
    warnings.simplefilter("ignore")
    lines = [
        "| study | sampler | seconds | effective draws | time of one, in our runs | our lead | |",
        "| --- " * 7 + "|",
    ]
    for name in ("san_juan_levels", "san_juan_walk"):
        study = FOLDER / f"{name}.toml"
        fit, ours, run = episweep(study)
        peer = nuts(study, fit, float(sys.argv[1]) if sys.argv[1:] else 60)
        for sampler, each in {"episweep": ours, "NumPyro's NUTS with diffrax": peer}.items():
            cost = each.seconds / each.effective
            figures = f"{each.seconds:.0f} | {each.effective:,.0f} | {cost / run:,.0f}"
            lead = cost / (ours.seconds / ours.effective)
            lines.append(f"| `{name}` | {sampler} | {figures} | {lead:.3g}× | {each.remark} |")
    few, many = seconds_for_rows(1000), seconds_for_rows(10_000)
    rows = f"A fit of 1,000 rows takes {few:.2g} s, and one of 10,000 takes {many / few:.1f} times as long."
    publish("many_unknowns", "\n".join([*lines, "", rows]))


if __name__ == "__main__":
    main()
