"""Checks on the solver's settings."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import fields
from itertools import pairwise
from numbers import Real
from typing import Any

from kernels.chance.jumps import CHANCE_METHODS
from kernels.ode import problem
from kernels.ode.problem import DEFAULT_FIXED_STEPS, Solver
from sweep._errors import Place, SweepWarning, suggest

__all__ = ["CHANCE", "METHOD_NAMES", "Solver", "check_solver", "has_chance", "solver_from_keywords"]

METHOD_NAMES = (*problem.METHOD_NAMES, *CHANCE_METHODS)
CHANCE = "chance"  # the input that names each run's random stream

_RTOL_RANGE = (1e-14, 1e-2)
_MAX_FIXED_STEPS = 1e9


def has_chance(solver: Any) -> bool:
    """Return whether a Solver, or a [solver] table, asks for random runs. None does not."""
    return solver is not None and solver.method in CHANCE_METHODS


def solver_from_keywords(keywords: Mapping[str, Any], place: Place) -> Solver:
    known = [field.name for field in fields(Solver)]
    for key in keywords.keys() - known:
        raise place.at(key).error(f"unknown keyword. {suggest(key, known)}")
    if "t_end" not in keywords:
        raise place.at("t_end").error("is missing. Give the time at which the runs end.")
    return Solver(**keywords)


def check_solver(solver: Solver, place: Place) -> None:
    methods = ("auto", *METHOD_NAMES)
    if solver.method not in methods:
        raise place.at("method").error(
            f'unknown method "{solver.method}". {suggest(str(solver.method), methods)}'
        )
    for key in ("t_start", "t_end"):
        if not isinstance(value := getattr(solver, key), Real) or not math.isfinite(value):
            raise place.at(key).error(f"is {value!r}. Give a number.")
    if (span := solver.t_end - solver.t_start) <= 0:
        after = f"after t_start = {solver.t_start:g}" if solver.t_start else "above zero"
        raise place.at("t_end").error(f"is {solver.t_end!r}. Give a number {after}.")
    for key in ("rtol", "atol", "step", "max_steps", "max_step"):
        value = getattr(solver, key)
        if value is None or (key == "atol" and value == 0):
            continue
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise place.at(key).error(f"is {value!r}. Give a number above zero.")
    if solver.rtol is not None and not _RTOL_RANGE[0] <= solver.rtol <= _RTOL_RANGE[1]:
        raise place.at("rtol").error(
            f"is {solver.rtol:g}. Choose it from {_RTOL_RANGE[0]} to {_RTOL_RANGE[1]}."
        )
    if solver.step is None and solver.method == "rk4":
        default = span / DEFAULT_FIXED_STEPS
        advice = (
            f"rk4 has no error control, and takes steps of {default:g}. Set step, and check it by halving."
        )
        warnings.warn(f"{place.at('step')}: {advice}", SweepWarning, stacklevel=2)
    if solver.step is None and solver.method == "binomial":
        raise place.at("step").error(
            'is missing, and method = "binomial" needs it. Give about a tenth of the shortest stay in a '
            "state, or less."
        )
    if solver.step is not None and span / solver.step > _MAX_FIXED_STEPS:
        raise place.at("step").error(f"needs over {_MAX_FIXED_STEPS:g} steps for each run. Make it larger.")
    if not all(earlier < later for earlier, later in pairwise(solver.times)):
        raise place.at("times").error("do not increase. Put them in order, without repeats.")
    if len(solver.times) and not (solver.covers(solver.times[0]) and solver.covers(solver.times[-1])):
        raise place.at("times").error(
            f"must lie from {solver.t_start:g} to the end time, {solver.t_end:g}. Change one of them."
        )
