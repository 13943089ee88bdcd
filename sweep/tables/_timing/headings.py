"""What the heading of a column of times says about them."""

import re
import unicodedata

from sweep.tables._units import period_named, split_unit

_START = re.compile(r".*(start|begin|commenc|inici|comienzo|comeco|debut).*|ini|first|mulai|awal")
_END = re.compile(r"(week|month|year|period|date)?(end(s|ing|ed)?)(date|day)?|last|fin(al)?|fim|termino")
_SINCE = re.compile(r"since|after|from|desde|apos|despues")
_COMPOUND = re.compile(
    r"(?:epi|iso|mmwr|cdc|year|n)?(hour|day|week|month|year)s?(?:of\w+|num\w*|no|nr|start\w*|end\w*)?"
)
_EPIDEMIOLOGICAL = re.compile(r"epi.*|mmwr.*|cdc.*|se|ew|semepi")


def _words(heading: str) -> list[str]:
    """Split at capitals too, drop accents, and stop where "days since start" names its origin."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(c))
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters).casefold())
    return words[: next((at for at, word in enumerate(words[:-1]) if at and _SINCE.fullmatch(word)), None)]


def says_start(heading: str) -> bool:
    words = _words(heading)
    return any(map(_START.fullmatch, words)) or (bool(words) and words[-1] in ("from", "desde"))


def says_end(heading: str) -> bool:
    return not says_start(heading) and any(map(_END.fullmatch, _words(heading)))


def says_epidemiological(heading: str) -> bool:
    words = _words(heading)
    return any(map(_EPIDEMIOLOGICAL.fullmatch, words)) and not any(w.startswith("iso") for w in words)


def unit_named(heading: str, unit: str = "") -> str | None:
    """Return the unit of time in a heading such as "week", "t (h)" or "day_of_year": the shortest in it."""
    if period := period_named(unit) or period_named(split_unit(heading)[1]):
        return period
    words = _words(heading)
    named = {period_named(word) for word in words if len(word) > 1 and word not in ("min", "mo")}
    named |= {found[1] for word in words if (found := _COMPOUND.fullmatch(word))}
    named |= {"day" for word in words if word in ("doy", "yday")}
    named |= {"week" for word in words if word in ("se", "ew", "woy", "semepi")}
    named |= {"year" for word in words if word in ("anio", "annee")}
    if len(words) == 2 and words[0] in ("t", "time"):
        named.add(period_named(words[1]))
    units = ("second", "minute", "hour", "day", "week", "month", "year")
    return next((each for each in units if each in named), None)
