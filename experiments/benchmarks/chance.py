"""Random runs of a host-vector model against loops written by hand for Numba, on one core.

A village is run event by event, and a city in steps. Each tool's chance of an outbreak stands beside that
of the branching process, which for steps is the one with the same steps.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import sweep
from experiments.benchmarks.harness import one_core, publish

BITES, ONSET, RECOVERY, DEATH, RIPENING, TURNOVER = 0.2, 0.2, 0.2, 1 / (70 * 365), 0.1, 0.1
DAYS, STEP = 365, 0.25
VILLAGE, CITY = (1_000, 2_000, 1), (100_000, 200_000, 10)  # people, mosquitoes and imported cases
ROUNDS = 7  # in which the tools take turns; the best of each counts

Runs = Callable[[int, int], np.ndarray]  # from a number of runs and a seed to each run's cases


def model(people: int, mosquitoes: int, imported: int, season: float = 0) -> sweep.Model:
    flows = {"-> S_v": "turnover * N_v", **{f"{x} ->": f"turnover * {x}" for x in ("S_v", "E_v", "I_v")}}
    flows |= {"S_v -> E_v": "bites * S_v * I / N", "E_v -> I_v": "ripening * E_v"}
    flows |= {"S -> E": "bites * S * I_v / N", "E -> I": "onset * E", "I -> R": "recovery * I"}
    flows |= {"-> S": "death * N", **{f"{x} ->": f"death * {x}" for x in "SEIR"}}
    rates = {"b": BITES, "onset": ONSET, "recovery": RECOVERY, "death": DEATH, "ripening": RIPENING}
    start = {"S": people - imported, "E": 0, "I": imported, "R": 0, "S_v": mosquitoes, "E_v": 0, "I_v": 0}
    return sweep.load_model(
        {
            "parameters": rates | {"turnover": TURNOVER, "N": people, "N_v": mosquitoes},
            "define": {"bites": f"b * (1 + {season} * cos(2 * pi * t / 365))"},
            "flows": flows,
            "initial": start,
        }
    )


def episweep(town: sweep.Model, step: float | None = None, ends_early: bool = False) -> Runs:
    """Asking for the last number of mosquitoes keeps every run going to the end."""
    outputs = {"cases": "integral(bites * S * I_v / N)"} | ({} if ends_early else {"left": "final(S_v)"})
    solver: dict[str, Any] = {"method": "binomial" if step else "gillespie", "step": step}
    return lambda runs, seed: (
        town.evaluate(outputs, t_end=DAYS, runs=runs, seed=seed, **solver)["cases"].values
    )


@numba.njit(fastmath=True, error_model="numpy")
def exact_year(random: np.random.Generator, ends_early: bool) -> tuple[int, int]:
    """Return the cases and the events. The commonest events are tried first."""
    people, mosquitoes, imported = VILLAGE
    s, e, i, r, sv, ev, iv = float(people - imported), 0.0, float(imported), 0.0, float(mosquitoes), 0.0, 0.0
    t, cases, events = 0.0, 0, 0
    while e + i + ev + iv > 0 or not ends_early:
        hatches = TURNOVER * mosquitoes
        sv_dies = hatches + TURNOVER * sv
        ev_dies = sv_dies + TURNOVER * ev
        iv_dies = ev_dies + TURNOVER * iv
        picks_up = iv_dies + BITES / people * sv * i
        ripens = picks_up + RIPENING * ev
        infects = ripens + BITES / people * s * iv
        sickens = infects + ONSET * e
        recovers = sickens + RECOVERY * i
        is_born = recovers + DEATH * people
        total = is_born + DEATH * (s + e + i + r)
        t += random.standard_exponential() / total
        if t > DAYS:
            break
        level = random.random() * total
        events += 1
        if level < hatches:
            sv += 1
        elif level < sv_dies:
            sv -= 1
        elif level < ev_dies:
            ev -= 1
        elif level < iv_dies:
            iv -= 1
        elif level < picks_up:
            sv, ev = sv - 1, ev + 1
        elif level < ripens:
            ev, iv = ev - 1, iv + 1
        elif level < infects:
            s, e, cases = s - 1, e + 1, cases + 1
        elif level < sickens:
            e, i = e - 1, i + 1
        elif level < recovers:
            i, r = i - 1, r + 1
        elif level < is_born:
            s += 1
        elif level < is_born + DEATH * s:
            s -= 1
        elif level < is_born + DEATH * (s + e):
            e -= 1
        elif level < is_born + DEATH * (s + e + i):
            i -= 1
        else:
            r -= 1
    return cases, events


@numba.njit(error_model="numpy", inline="always")
def leaving(random: np.random.Generator, count: int, onward: float, death: float) -> tuple[int, int]:
    """Return how many leave a state in one step, and how many of those move on alive."""
    left = random.binomial(count, -math.expm1(-(onward + death) * STEP))
    return left, random.binomial(left, onward / (onward + death))


@numba.njit(error_model="numpy")
def stepped_year(random: np.random.Generator) -> int:
    people, mosquitoes, imported = CITY
    s, e, i, r, sv, ev, iv, cases = people - imported, 0, imported, 0, mosquitoes, 0, 0, 0
    for _ in range(round(DAYS / STEP)):
        from_s, to_e = leaving(random, s, BITES * iv / people, DEATH)
        from_e, to_i = leaving(random, e, ONSET, DEATH)
        from_i, to_r = leaving(random, i, RECOVERY, DEATH)
        from_sv, to_ev = leaving(random, sv, BITES * i / people, TURNOVER)
        from_ev, to_iv = leaving(random, ev, RIPENING, TURNOVER)
        s += random.poisson(DEATH * people * STEP) - from_s
        sv += random.poisson(TURNOVER * mosquitoes * STEP) - from_sv
        r += to_r - random.binomial(r, -math.expm1(-DEATH * STEP))
        iv += to_iv - random.binomial(iv, -math.expm1(-TURNOVER * STEP))
        e, i, ev, cases = e + to_e - from_e, i + to_i - from_i, ev + to_ev - from_ev, cases + to_e
    return cases


def looped(year: Callable[[np.random.Generator], int], runs: int, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    return np.array([year(random) for _ in range(runs)])


def branching_chance(people: int, mosquitoes: int, imported: int, step: float = 1e-6) -> float:
    def dies_out(lasting_offspring: float, leaves: float) -> float:
        none, stays = math.exp(-lasting_offspring * step), math.exp(-leaves * step)
        return none * (1 - stays) / (1 - none * stays)

    to_mosquitoes = BITES * mosquitoes / people * RIPENING / (RIPENING + TURNOVER)
    to_people, lost = BITES * ONSET / (ONSET + DEATH), 0.0
    for _ in range(500):
        lost = dies_out(to_mosquitoes * (1 - dies_out(to_people * (1 - lost), TURNOVER)), RECOVERY + DEATH)
    return 1 - lost**imported


def measured(tools: list[tuple[Runs, int]], outbreak: int) -> list[tuple[float, str]]:
    """Return each tool's milliseconds of CPU for a run, and its share of outbreaks with a 95% interval."""
    seconds, cases = np.zeros((ROUNDS, len(tools))), [list[float]() for _ in tools]
    for run, _ in tools:
        run(1, 0)
    for turn in range(ROUNDS):
        for k, (run, count) in enumerate(tools):
            began = time.process_time()
            cases[k].extend(run(count, 1 + turn))
            seconds[turn, k] = (time.process_time() - began) / count
    shares = [(np.mean(np.array(each) >= outbreak), len(each)) for each in cases]
    texts = [f"{p:.3f} ± {1.96 * math.sqrt(p * (1 - p) / n):.3f}" for p, n in shares]
    return list(zip(1e3 * seconds.min(axis=0), texts, strict=True))


def main() -> None:
    one_core()
    village = model(*VILLAGE)
    workloads: dict[str, tuple[Runs, int, Callable[..., int], int]] = {
        "village, exact": (episweep(village), 640, lambda x: exact_year(x, False)[0], 150),
        "the same, ending early": (
            episweep(village, ends_early=True),
            2000,
            lambda x: exact_year(x, True)[0],
            400,
        ),
        f"city, steps of {STEP} days": (
            episweep(model(*CITY), STEP),
            2000,
            stepped_year,
            400,
        ),
    }
    lines = [
        "| workload | episweep, ms a run | Numba loop | ratio | outbreaks: episweep | loop | theory |",
        "| --- " * 7 + "|",
    ]
    times = []
    for name, (ours, count, year, loop_count) in workloads.items():
        is_city = year is stepped_year
        tools: list[tuple[Runs, int]] = [(ours, count), (partial(looped, year), loop_count)]
        (own, own_share), (loop, loop_share) = measured(tools, 200 if is_city else 50)
        theory = branching_chance(*CITY, STEP) if is_city else branching_chance(*VILLAGE)
        lines.append(
            f"| {name} | {own:.3f} | {loop:.2f} | {loop / own:.1f}× "
            f"| {own_share} | {loop_share} | {theory:.3f} |"
        )
        times.append((own, loop))
    events = looped(lambda x: exact_year(x, False)[1], 50, 0).mean()
    [(seasonal, _)] = measured([(episweep(model(*VILLAGE, season=0.3)), 320)], 50)
    own, loop = (1e6 * each / events for each in times[0])
    summary = (
        f"A year in the village has {round(events, -3):,.0f} events, so one takes {own:.1f} ns, "
        f"and {loop:.1f} ns in the loop. With a biting rate that follows the seasons it takes "
        f"{1e6 * seasonal / events:.1f} ns."
    )
    publish("chance", "\n".join([*lines, "", summary]))


if __name__ == "__main__":
    main()
