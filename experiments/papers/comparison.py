"""One printed figure or statement beside what the paper's own equations give."""

import math
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    subject: str
    printed: str
    computed: str
    agrees: bool
    remark: str = ""


def figure(subject: str, printed: str, computed: float, remark: str = "") -> Comparison:
    """They agree if the computed figure rounds to the printed one."""
    decimals = len(printed.partition(".")[2])
    return Comparison(subject, printed, digits(computed), f"{computed:.{decimals}f}" == printed, remark)


def formula(subject: str, printed: float, computed: float, remark: str = "") -> Comparison:
    """A printed formula, evaluated."""
    agrees = math.isclose(printed, computed, rel_tol=1e-9)
    return Comparison(subject, digits(printed), digits(computed), agrees, remark)


def digits(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1e3 else f"{value:.7g}"


def listed(values: Iterable[complex]) -> str:
    return ", ".join(f"{value.real:+.4g}" if value.real > 0 else f"{value.real:.4g}" for value in values)
