"""Effective draws a second for the boarding-school posterior, on one core, for whole warm fits.

All solve to a tolerance of 1e-6. The peers start at the mode, and each gets the best of its settings.
"""

import functools
import time
import tomllib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.benchmarks.harness import one_core, publish

one_core()

import numpy as np  # noqa: E402
from scipy.integrate import odeint  # noqa: E402
from scipy.special import gammaln  # noqa: E402

import sweep  # noqa: E402

FOLDER = Path(__file__).parents[1]
DAYS, IN_BED = np.loadtxt(
    FOLDER / "data/boarding_school_1978.csv", delimiter=",", skiprows=1, usecols=(0, 2)
).T
NAMES = ("beta", "gamma", "d")
MEANS, SDS = np.array([1.73493, 0.54197, 0.13749]), np.array([0.05286, 0.04537, 0.07483])  # by quadrature
MODE = np.array([1.727, 0.541, 0.08])
TOLERANCE = 1e-6
REPEATS = 100


@dataclass(frozen=True)
class Outcome:
    setting: str
    seconds: float
    effective: float
    error: float  # of the worst mean, in posterior sds

    @property
    def rate(self) -> float:
        return self.effective / self.seconds


def study() -> dict[str, Any]:
    content = tomllib.loads((FOLDER / "boarding_school.toml").read_text(encoding="utf-8"))
    content["model"] = str(FOLDER / content["model"])
    content["observations"]["in_bed"]["file"] = str(FOLDER / content["observations"]["in_bed"]["file"])
    content["solver"]["rtol"] = TOLERANCE
    return content


def episweep() -> Iterator[Outcome]:
    """Its effective size is not its own estimate: it comes from the errors of many fits."""
    content, errors, seconds = study(), [], []
    for seed in range(REPEATS + 1):
        began = time.perf_counter()
        fit = sweep.fit(content | {"seed": seed}, workers=1)
        seconds.append(time.perf_counter() - began)
        errors.append(([float(fit[f"{name}_mean"]) for name in NAMES] - MEANS) / SDS)
    worst = np.mean(np.square(errors), axis=0).max()
    yield Outcome("defaults, from the prior", float(np.mean(seconds[1:])), min(1 / worst, 4000), worst**0.5)


def judged(setting: str, sample: Callable[[], np.ndarray]) -> Outcome:
    """`sample` gives (chains, draws, parameters)."""
    import arviz

    began = time.perf_counter()
    draws = sample()
    seconds = time.perf_counter() - began
    effective = min(float(arviz.ess(draws[..., at], method="mean")) for at in range(3))
    return Outcome(setting, seconds, effective, abs((draws.mean(axis=(0, 1)) - MEANS) / SDS).max())


def numpyro_with_diffrax() -> Iterator[Outcome]:
    import diffrax
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, infer

    numpyro.enable_x64()

    def rates(_: float, y: Any, p: Any) -> Any:
        new_cases = p[0] * y[0] * y[1] / 763
        return jnp.stack([-new_cases, new_cases - p[1] * y[1]])

    def model(method: Any) -> None:
        beta = numpyro.sample("beta", distributions.TruncatedNormal(2, 1, low=0))
        gamma = numpyro.sample("gamma", distributions.TruncatedNormal(0.4, 0.5, low=0))
        d = numpyro.sample("d", distributions.Exponential(5))
        solution = diffrax.diffeqsolve(
            *(diffrax.ODETerm(rates), method, 0.0, 14.0, 0.1, jnp.array([762.0, 1.0]), (beta, gamma)),
            saveat=diffrax.SaveAt(ts=DAYS),
            stepsize_controller=diffrax.PIDController(rtol=TOLERANCE, atol=TOLERANCE),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        numpyro.sample("y", distributions.NegativeBinomial2(solution.ys[:, 1], 1 / d), obs=IN_BED)

    for method in (diffrax.Tsit5(), diffrax.Dopri8()):
        start = infer.init_to_value(values=dict(zip(NAMES, MODE, strict=True)))
        kernel = infer.NUTS(
            functools.partial(model, method),
            dense_mass=True,
            forward_mode_differentiation=True,
            init_strategy=start,
        )
        chain = infer.MCMC(kernel, num_warmup=500, num_samples=4000, progress_bar=False)

        # One compiled function, since a second call of `run` would be traced again.
        @jax.jit
        def run(key: Any, chain: Any = chain) -> Any:
            chain.run(key)
            return jnp.stack([chain.get_samples()[name] for name in NAMES], axis=-1)[None]

        run(jax.random.key(0)).block_until_ready()
        yield judged(
            f"NUTS, {type(method).__name__}, forward mode", lambda run=run: np.asarray(run(jax.random.key(1)))
        )


def log_posterior_with_odeint(point: np.ndarray) -> float:
    beta, gamma, d = point.tolist()
    if min(beta, gamma, d) <= 0:
        return -np.inf

    def rates(y: np.ndarray, _: float) -> tuple[float, float]:
        susceptible, infected = y.tolist()
        new_cases = beta * susceptible * infected / 763
        return -new_cases, new_cases - gamma * infected

    mean = odeint(rates, [762, 1], np.arange(15.0), rtol=TOLERANCE, atol=TOLERANCE)[1:, 1]
    terms = gammaln(IN_BED + 1 / d) + IN_BED * np.log(d * mean) - (IN_BED + 1 / d) * np.log1p(d * mean)
    return terms.sum() - 14 * gammaln(1 / d) - 0.5 * (beta - 2) ** 2 - 2 * (gamma - 0.4) ** 2 - 5 * d


def ensembles(density: Any, vectorize: bool, sizes: dict[int, int]) -> Iterator[Outcome]:
    import emcee

    def sample(walkers: int, steps: int, move: Any) -> np.ndarray:
        rng = np.random.default_rng(1)
        start = emcee.State(MODE + 0.1 * SDS * rng.standard_normal((walkers, 3)))
        start.random_state = np.random.RandomState(1).get_state()
        sampler = emcee.EnsembleSampler(walkers, 3, density, moves=move(), vectorize=vectorize)
        sampler.run_mcmc(start, steps)
        return sampler.get_chain(discard=100).swapaxes(0, 1)

    for walkers, steps in sizes.items():
        for move in (emcee.moves.StretchMove, emcee.moves.DEMove):
            yield judged(
                f"{walkers} walkers, {move.__name__}", functools.partial(sample, walkers, steps, move)
            )


def main() -> None:
    warnings.simplefilter("ignore")
    density = sweep.log_posterior(study())
    density(MODE)
    tools = {
        "episweep": episweep(),
        "NumPyro with diffrax": numpyro_with_diffrax(),
        "emcee with odeint": ensembles(log_posterior_with_odeint, False, {16: 2000}),
        "emcee, vectorised, with `log_posterior`": ensembles(density, True, {128: 600, 512: 400}),
    }
    best = {name: max(outcomes, key=lambda each: each.rate) for name, outcomes in tools.items()}
    lines = [
        "| tool | setting | seconds | effective draws | a second | our lead | error of a mean, sds |",
        "| --- " * 7 + "|",
    ]
    for name, each in best.items():
        figures = f"{each.seconds:.3g} | {each.effective:,.0f} | {each.rate:,.0f}"
        ratio = best["episweep"].rate / each.rate
        lines.append(f"| {name} | {each.setting} | {figures} | {ratio:.3g}× | {each.error:.3f} |")
    publish("fitting", "\n".join(lines))


if __name__ == "__main__":
    main()
