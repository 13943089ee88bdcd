"""How a run ended."""

from enum import IntEnum
from typing import Self


class Status(IntEnum):
    """Each status has a number, a cause that completes "it failed because ...", and a remedy.

    Results store the numbers, so they never change: add new ones at the end.
    """

    cause: str
    remedy: str

    def __new__(cls, code: int, cause: str = "", remedy: str = "") -> Self:
        self = int.__new__(cls, code)
        self._value_, self.cause, self.remedy = code, cause, remedy
        return self

    OK = 0
    NOT_FINITE = (
        1,
        "a value was not finite",
        "look for a division by zero, an overflow, or the root or logarithm of a negative number",
    )
    STEP_TOO_SMALL = (
        2,
        "the solver's step became too small",
        "look for a state that grows without bound, or a rate that divides by zero",
    )
    TOO_MANY_STEPS = (
        3,
        "the solver reached its limit of steps",
        'raise [solver] max_steps or rtol, leave method = "auto", or replace a floor() that switches back '
        "and forth by a smooth function",
    )
    NEGATIVE_STATE = (
        4,
        "a state became negative",
        "stop an outflow when its state is empty, as in where(S > 0, doses, 0); lower [solver] atol or step "
        "if set; or, if a state may be negative, list the others under nonnegative",
    )
    INVALID_TIME = (
        5,
        "a time lay outside the simulation",
        "keep the times of [schedule] in order, those of at() and of windows within the run, and an event's "
        "`every` above zero, and give R0_periodic the period of the rates",
    )
    NO_DISEASE_FREE_STATE = (
        6,
        "no disease-free state was found",
        "make the model's [disease_free] a stable equilibrium for these values, or look for a population "
        "that grows or cycles without infection",
    )
    INVALID_NEXT_GENERATION = (
        7,
        "the conditions for R0 did not hold",
        "look for negative rates, imported cases, an infected state that nobody leaves, or one missing from "
        "`infected`",
    )
    SEARCH_FAILED = (
        8,
        "the search for an equilibrium or a critical level failed",
        "look for rates that jump or are undefined near an equilibrium; `sweep inspect` shows one parameter "
        "set, and final() after a long run needs no search",
    )
    NO_STABLE_EQUILIBRIUM = (
        9,
        "no equilibrium was stable",
        "the model may cycle or grow for ever, so use peak, trough or integral over a late window",
    )
    ENDLESS_EVENTS = (
        10,
        "events kept firing while no time passed",
        "make each event move the state away from its condition, or give it once = true",
    )
    OUTSIDE_DATA = (
        11,
        "a measured series was read beyond its first or last time",
        'shorten the run or the lag, or give the series outside = "hold" or "repeat"',
    )
    TARGET_NOT_REACHED = (
        12,
        "no value of a parameter gave its target R0",
        "choose a target R0 that the parameter can give, or widen its min and max",
    )
    NEGATIVE_RATE = (
        13,
        "a flow's rate was below zero in a run with chance",
        'give the flow an arrow both ways, as in "A <-> B", or write max(rate, 0)',
    )
    FRACTIONAL_COUNT = (
        14,
        "a counted state did not start at a whole number",
        "wrap its initial value in round()",
    )
