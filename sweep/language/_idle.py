"""Events and schedules that cannot take effect within a run, as happens when a date has the wrong year."""

import warnings
from collections.abc import Mapping

import numpy as np

from kernels.calculus import directional
from kernels.evaluate import evaluate
from kernels.expr import COMPARISONS, FALSE, ONE, TIME, ZERO, Expr, any_of, larger, smaller, substitute, walk
from kernels.ode.problem import Event
from kernels.ode.structure import affine_nodes, moving_nodes
from kernels.ode.timing.instants import at_an_instant, no_later, resolution
from sweep._element import array_of
from sweep._errors import Place, SweepWarning
from sweep.language._expressions.rows import written_out
from sweep.language._system import System

Values = Mapping[str, np.ndarray]

_TRIALS = 4096


def idle_entries(system: System, start: float, end: float, values: Values) -> dict[Place, str]:
    """Return a warning for each timed event and each schedule that no run reaches.

    `values` holds those that the varied inputs take. An entry that uses another varied input is not judged.
    """
    spec, running = system.specification, system.running
    span = f"the run, from {spec.clock.describe(start)} to {spec.clock.describe(end)}"
    verdicts: dict[tuple[Place, str], bool] = {}

    def judge(place: Place, message: str, condition: Expr | None) -> None:
        is_idle = condition is not None and _never(condition, system, values)
        verdicts[place, message] = verdicts.get((place, message), True) and is_idle

    for name, event in running.events.items():
        message = (
            f'the event "{array_of(name)}" never fires, as none of its times is within {span}. '
            "Correct its times, or switch it off with active = false."
        )
        judge(spec.events[name].place, message, _fires(event, start, end))
    for parameter in spec.parameters.values():
        for time in parameter.step_times[:1]:
            message = (
                f"this schedule never takes effect, as its first time is after {span}. Correct its times."
            )
            judge(
                time.source.place, message, no_later(written_out([time.expr], system.meanings)[0], end, start)
            )
    return {place: message for (place, message), is_idle in verdicts.items() if is_idle}


def warn_of_idle_entries(system: System, start: float, end: float) -> None:
    for place, message in idle_entries(system, start, end, {}).items():
        warnings.warn(f"{place}: {message}", SweepWarning, stacklevel=2)


def _fires(event: Event, start: float, end: float) -> Expr | None:
    """Return the condition on the inputs that the event fires, or None if that cannot be told ahead."""
    times = list(event.at)
    if repeat := event.recurrence:
        times.append(repeat.time(repeat.first_from(ZERO + start)))
    if event.when is FALSE:
        return any_of(no_later(start, time, start, end) & no_later(time, end, start, end) for time in times)
    sides = [n.args[0] - n.args[1] for n in moving_nodes([event.when], TIME.bits) if n.op in COMPARISONS]
    if (
        not sides
        or any(n.op == "where" for n in walk(sides))
        or not affine_nodes(sides, TIME.bits) >= set(sides)
    ):
        return None
    # A condition on straight lines in time changes only where one of them crosses zero.
    roots = [
        -at_zero / slope
        for at_zero, slope in zip(substitute(sides, {"t": 0}), directional(sides, {"t": ONE}), strict=True)
    ]
    near = [root + side * resolution(root, start, end) for root in roots for side in (-1, 0, 1)]
    moments = [ZERO + start, ZERO + end, *(larger(smaller(time, end), start) for time in near)]
    holds = [at_an_instant([event.when], TIME.bits, 0.5 * resolution(TIME, start, end))[0]]
    return any_of(substitute(holds, {"t": moment})[0] for moment in moments)


def _never(condition: Expr, system: System, values: Values) -> bool:
    varied = sorted(condition.symbols - (system.parameters.keys() - system.varied))
    if not values.keys() >= set(varied):
        return False
    generator = np.random.default_rng(0)
    trials = {
        name: np.r_[values[name].min(), values[name].max(), generator.choice(values[name], _TRIALS)]
        for name in varied
    }
    return not np.any(evaluate(condition, {**system.parameters, **trials}))
