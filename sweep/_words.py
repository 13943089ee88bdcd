"""Numbers and lists as people read them, in tables and in sentences."""

import math
from collections.abc import Sequence

PERIODS = ("hour", "day", "week", "month", "year")
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def number(value: float) -> str:
    """Write a value for a table: four significant digits, and whole numbers up to a billion in full."""
    if math.isnan(value):
        return "-"
    if 1e3 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return in_millions(value, 4) or f"{value + 0.0:.4g}"


def in_millions(value: float, digits: int) -> str:
    """Write 2e7 as "20 million". A value that has no such word gives ""."""
    rounded = float(f"{value:.{digits}g}")
    words = (f"{rounded / size:.{digits}g} {word}" for size, word in _LARGE if size <= abs(rounded) < 1e15)
    return next(words, "")


def exact(value: float | str, digits: int = 6) -> str:
    """Write a value that the user chose, such as a threshold, a price or a label."""
    if isinstance(value, str):
        return value
    if abs(value) >= 1e6 and float(f"{value:.4g}") == value and (words := in_millions(value, 4)):
        return words
    if 1e4 <= abs(value) < 1e15:
        return f"{value:,.0f}" if abs(value) >= 10**digits else f"{float(f'{value:.{digits}g}'):,.12g}"
    return f"{value:.{digits}g}"


def fraction(value: float) -> str:
    """Write an index or a probability with three decimals."""
    return "-" if math.isnan(value) else f"{value:z.3f}"


def percent(share: float) -> str:
    """Write a share as a percentage. It is never rounded to 0% or 100%, which would claim a certainty."""
    if math.isnan(share):
        return "-"
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.095 or 0.985 < share < 1 else f"{share:.0%}"


def amount(value: float, unit: str = "") -> str:
    """Write a value and its unit for a sentence, such as "4.87 million USD" or "3 days"."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinity" if value > 0 else "minus infinity"
    unit = "" if unit == "1" else f"per {unit[2:]}" if unit.startswith("1/") else unit
    if unit in PERIODS:
        unit += "s" * (value != 1)
    elif value == 1 and unit and not unit.startswith("per "):
        unit = f"({unit})"  # Not "1 people".
    return f"{in_millions(value, 3) if 1e6 <= abs(value) < 1e14 else number(value)} {unit}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 6) -> str:
    """Join items as "a, b and c". Beyond `most` they are only counted."""
    items = [*items[: most - 1], f"{len(items) - most + 1} others"] if len(items) > most else items
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    """Unlike str.capitalize, this leaves the other letters alone, and a word such as "eFAST" too."""
    return text if text[1:2].isupper() else text[:1].upper() + text[1:]
