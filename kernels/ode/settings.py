"""The numbers that a kernel takes at each call, so that changing them needs no new compilation."""

import math
from dataclasses import dataclass, fields
from typing import Generic, TypeVar

from kernels.expr import Expr
from kernels.ode.timing.instants import resolution
from kernels.writer import Writer

Number = TypeVar("Number", float, Expr)


@dataclass(frozen=True, eq=False)
class Settings(Generic[Number]):
    start: Number
    end: Number
    rtol: Number
    atol: Number
    atol_per_size: Number  # adds to atol, for each unit of a run's smallest initial state
    trough_atol: Number  # replaces both for the problem's `relative` states
    first_step: Number
    max_step: Number
    max_steps: Number
    stiff_steps: Number  # a stiff run gives up if it expects to need more steps than this
    shortest_period: Number  # between the times of a series
    time_count: Number
    shares_forcing: Number  # 1 if all the runs of this call have the same functions of time

    def resolution(self, time: Expr) -> Expr:
        """Return how far another time may lie from this one and be the same instant."""
        return resolution(time, self.start, self.end)


FIRST_TIME = len(fields(Settings))  # the times of a series follow the settings, and end with infinity


def packed(settings: Settings[float], times: tuple[float, ...]) -> list[float]:
    return [*vars(settings).values(), *times, math.inf]


def in_kernel(writer: Writer) -> Settings[Expr]:
    return Settings(*(writer.setting(index) for index in range(FIRST_TIME)))
