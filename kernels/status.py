"""How a run ended."""

from enum import IntEnum


class Status(IntEnum):
    """Results store these numbers, so they never change: add new ones at the end."""

    OK = 0
    NOT_FINITE = 1
    STEP_TOO_SMALL = 2
    TOO_MANY_STEPS = 3
    NEGATIVE_STATE = 4
    INVALID_TIME = 5
    NO_DISEASE_FREE_STATE = 6
    INVALID_NEXT_GENERATION = 7
    SEARCH_FAILED = 8
    NO_STABLE_EQUILIBRIUM = 9
    ENDLESS_EVENTS = 10
    OUTSIDE_DATA = 11
    TARGET_NOT_REACHED = 12
