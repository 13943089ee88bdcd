"""Units in headings. Nothing is converted, so a unit that changes the numbers' meaning must be noticed."""

import re
import unicodedata

DAYS_IN = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
}
_PERIODS = {
    "second": "s sec second",
    "minute": "min minute",
    "hour": "h hr hour hourly hora heure stunde jam",
    "day": "d day daily dia día jour tag tage hari",
    "week": "w wk week weekly semana semaine woche wochen minggu",
    "month": "mo month monthly mes meses mês mois monat monate bulan",
    "year": "y yr year yearly annum annual año ano année jahr jahre tahun",
}
_PERIOD_OF = {
    word + plural: period
    for period, words in _PERIODS.items()
    for word in words.split()
    for plural in ("", "s")
    if len(word) > 1 or not plural
}
_BRACKETED = re.compile(r"(.*?\S)\s*(?:\((.+)\)|\[(.+)\])")
_INVERSE = re.compile(r"\s*(?:\^|\*\*)?\s*[({]?-1[)}]?")
_SCALED = re.compile(
    r"[%‰]|\d{2}|\de\d|\d ?k\b|(?<![a-z])(percent(age)?|pct|thousands?|millions?|billions?|hundreds?|tenths?"
    r"|miles|ribu|juta|log\w*|ln|exp|sqrt|scaled|standardi[sz]ed|normali[sz]ed)(?![a-z])|^k$|^0\.1"
)
_NOT_A_UNIT = re.compile(
    r"^[\d\s,]+$|\b(sd|se|std|var|variance|error|ci|lower|upper|low|high|min(imum)?$|max(imum)?|prior|old)\b"
)
_DEGREES = re.compile(
    r"(?:°|(?<![a-z])(?:deg(?:rees?|\.)?|grados|graus|o(?=[cf]$)))[ _]?([cfk])(?![a-z])"
    r"|(c)(?:elsius|ent[ií]grad)|(f)ahrenheit|(k)elvin|^([cfk])$"
)
_FACTOR = re.compile(
    r"[%‰]|per ?cent|pct|thousand|[mb]illion|hundred|tenths|\b10*[, ]?000|\de\d|^0\.1|\d ?k\b"
)
_LENGTHS = {
    "mm": "mm|millimet(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "m": "m|met(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "in": "in|inch(es)?",
}


def period_named(text: str) -> str | None:
    return _PERIOD_OF.get(text.strip().casefold())


def days_in(time_unit: str) -> float | None:
    return DAYS_IN.get(period_named(time_unit) or "")


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of a heading such as "beta (1/day)"."""
    found = _BRACKETED.fullmatch(heading) if len(heading) < 200 else None
    return (found[1], (found[2] or found[3]).strip()) if found else (heading, "")


def is_scaled(unit: str) -> bool:
    return unit != "K" and bool(_SCALED.search(_plain(unit)))


def conflict(unit: str, declared: str = "", time_unit: str = "") -> str | None:
    """Why numbers in `unit` cannot be taken as they are, for a quantity in the `declared` one."""
    if _plain(unit) == _plain(declared):
        return None
    if is_scaled(unit) or (is_scaled(declared) and unit):
        return f'"{unit}" may be on another scale'
    if _NOT_A_UNIT.search(_plain(unit)):
        return f'"{unit}" is not a unit'
    given, wanted = _periods(unit), _periods(declared)
    if differ(unit, declared):
        return f'the model has it in "{declared}"'
    own = period_named(time_unit)
    if own and not wanted and any(period != own for period, _ in given):
        return f'the model\'s time_unit is "{time_unit}"'
    return None


def degrees(unit: str) -> str | None:
    """Return "c", "f" or "k" for a unit of temperature."""
    found = _DEGREES.search(_plain(unit))
    return found[found.lastindex or 0] if found else None


def differ(unit: str, declared: str) -> bool:
    """Tell whether two units surely differ in their scale of temperature, their length or their period."""
    pairs = ((read(unit), read(declared)) for read in (degrees, _length, _periods))
    return any(one and other and one != other for one, other in pairs)


def differ_in_scale(unit: str, declared: str) -> bool:
    """Tell whether just one of two units has a factor, as "%" and "thousands" have."""
    return bool(unit and declared) and len({bool(_FACTOR.search(_plain(u))) for u in (unit, declared)}) > 1


def _length(unit: str) -> str | None:
    first = re.split(r"/| per | (?=\w+\^?-1)", _plain(unit))[0].strip()
    return next((name for name, words in _LENGTHS.items() if re.fullmatch(words, first)), None)


def _plain(unit: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", unit).replace("−", "-").casefold().split())


def _periods(unit: str) -> set[tuple[str, bool]]:
    """The periods in a unit, each with whether it divides."""
    text = _plain(unit)
    return {
        (
            period,
            bool(
                re.search(r"/|\b(per|por|par|pro)\b", text[: word.start()])
                or _INVERSE.match(text, word.end())
            )
            or word[0].endswith(("ly", "annual")),
        )
        for word in re.finditer(r"[^\W\d_]+", text)
        if (period := period_named(word[0]))
    }
