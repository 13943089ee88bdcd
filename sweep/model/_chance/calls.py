"""The keywords `seed` and `runs` of a Model's methods, and what a result says about its random runs."""

import secrets
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from kernels.kernel import Values
from sweep._element import array_of
from sweep._errors import Place, SweepWarning
from sweep.language._system import System
from sweep.model._chance.bias import StepBias, step_bias
from sweep.model._chance.counting import counted_terms
from sweep.model._chance.flows import jumping_flows
from sweep.model._chance.starts import check_start
from sweep.model._evaluator import Evaluator
from sweep.model._inputs import Inputs
from sweep.model._outputs import Output
from sweep.model._solver import CHANCE, Solver, has_chance

MOST_REVIEWED = 32  # runs


def with_streams(
    evaluator: Evaluator, inputs: Inputs, solver: Solver | None, seed: Any, runs: Any, place: Place
) -> tuple[Inputs, dict[str, Any]]:
    """Give each sample its own random stream. Also return the attributes that the result should have."""
    for key, value, least in (("seed", seed, 0), ("runs", runs, 1)):
        if value is not None and not has_chance(solver):
            raise place.at(key).error('is for runs with chance. Add method="gillespie", or leave it out.')
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, Integral) or value < least
        ):
            raise place.at(key).error(f"is {value!r}. Give a whole number from {least} up.")
    if solver is None or not has_chance(solver):
        return inputs, {}
    if runs is not None and runs != inputs.count:
        if inputs.count != 1:
            raise place.at("runs").error(
                f"is {runs}, but there are {inputs.count} sets of parameters, and each is one run. "
                "Leave it out, or repeat the sets with numpy.repeat."
            )
        inputs = replace(inputs, count=int(runs), index=None)
    seed = secrets.randbits(31) if seed is None else int(seed)
    attributes: dict[str, Any] = {"seed": seed if seed < 2**63 else str(seed)}
    attributes |= counted_jumps(evaluator.system.running, evaluator.outputs, solver, place)
    few = np.unique(np.linspace(0, inputs.count - 1, min(inputs.count, MOST_REVIEWED)).astype(int))
    values = {name: np.broadcast_to(x, inputs.count)[few] for name, x in inputs.values.items()}
    if few.size and (bias := reviewed(evaluator, solver, values, few.size, place)):
        attributes["step_bias"] = bias.sentence
        if bias.warning:
            warnings.warn(f"{place.at('step')}: {bias.warning}", SweepWarning, stacklevel=4)
    streams = np.random.default_rng(seed).random(inputs.count)
    return replace(inputs, values={**inputs.values, CHANCE: streams}), attributes


def counted_jumps(
    system: System, outputs: Mapping[str, Output], solver: Solver, place: Place
) -> dict[str, str]:
    """Return the attribute that says which outputs count the jumps of which flows, if any do."""
    flows = jumping_flows(system, solver.method, place.at("method"))
    found = counted_terms(
        flows.system, flows.forward, (x for each in outputs.values() for x in each.terms.values())
    )
    keys: dict[str, dict[str, None]] = {}
    for name, output in outputs.items():
        for term in filter(found.__contains__, output.terms.values()):
            keys.setdefault(array_of(name), {}).update((flow.key, None) for flow in found[term].weights)
    text = " ".join(f"{name} counts the jumps of {', '.join(own)}." for name, own in keys.items())
    return {"counted_jumps": text} if text else {}


def reviewed(
    evaluator: Evaluator, solver: Solver, values: Values, count: int, place: Place
) -> StepBias | None:
    """Refuse these runs if they cannot start, and return the bias of their steps, if they take any."""
    system, (values, _) = evaluator.system.running, evaluator.inputs(values, count)
    flows = jumping_flows(system, solver.method, place.at("method"))
    check_start(flows, solver, values)
    return step_bias(flows, solver, values) if solver.method == "binomial" else None
