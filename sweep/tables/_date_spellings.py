"""Every reading that the text of one date allows."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache

# English, Spanish, Portuguese, French, German, Italian, Dutch and Indonesian, without accents.
_MONTHS = (
    "january enero janeiro janvier januar gennaio januari",
    "february febrero fevereiro fevrier februar febbraio februari",
    "march marzo marco mars marz maerz mrz maart mrt maret",
    "april abril avril aprile",
    "may mayo maio mai maggio mei",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout augustus agustus agt",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre desember",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? *(?:([ap])\.? ?m\.?)?"
    r" *(?:z|utc|gmt)? *(?:([+-])(\d\d):?(\d\d)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_EASTERN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월](?: ?(\d\d?) ?[日일])?")
_MONTH_ONLY = re.compile(r"(\d{4})[-/m](\d\d?)|(\d\d?)[-/](\d{4})")
_WEEK = re.compile(r"(\d{4})-?w(\d\d)(?:-?([1-7]))?")
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|del?)\b")
_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
CERTAIN = ""


@dataclass(frozen=True)
class Spelling:
    readings: dict[str, datetime]
    """The key is the order of day, month and year, or CERTAIN. It is empty if there is no such day."""
    offset: timedelta | None = None
    has_short_year: bool = False
    is_dotted: bool = False


def month_number(word: str) -> int | None:
    return _months_by_prefix().get(_plain(word).rstrip("."))


def names_month(text: str) -> bool:
    """Tell whether the text of a date has a month and a year, but no day."""
    return len(re.findall(r"\d+|[^\W\d_]{3,}", _FILLERS.sub(" ", _plain(text)))) == 2 and not _WEEK.fullmatch(
        _plain(text)
    )


@cache
def _months_by_prefix() -> dict[str, int | None]:
    months: dict[str, int | None] = {}
    for number, names in enumerate(_MONTHS, 1):
        for prefix in {name[:length] for name in names.split() for length in range(3, len(name) + 1)}:
            months[prefix] = None if prefix in months else number
    return months


def _plain(text: str) -> str:
    if not text.isascii():
        letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        text = unicodedata.normalize("NFC", "".join(letters)).translate(_DASHES)
    return " ".join(text.lower().split())


def spelling(text: str) -> Spelling | None:
    """Return None if the text does not have the shape of a date."""
    if len(text) > 64:
        return None
    text = _WEEKDAY.sub("", _plain(text))
    clock, offset = timedelta(), None
    if found := _CLOCK.search(text):
        text, (clock, offset) = text[: found.start()], _time_of_day(found)
    fields = _fields(text)
    if fields is None:
        return None
    days = {order: _day(*each) for order, each in fields.items()}
    readings = {order: day + clock for order, day in days.items() if day and clock >= timedelta()}
    return Spelling(readings, offset, all(len(year) == 2 for year, _, _ in fields.values()), "." in text)


def _time_of_day(found: re.Match[str]) -> tuple[timedelta, timedelta | None]:
    """An impossible time comes back negative."""
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if found[5] and hour <= 12:
        hour = hour % 12 + 12 * (found[5] == "p")
    clock = timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{found[4] or 0}"))
    is_possible = minute < 60 and second < 61 and clock <= timedelta(days=1)
    offset = timedelta(hours=int(found[7]), minutes=int(found[8] or 0)) if found[6] else None
    return clock if is_possible else timedelta(-1), -offset if offset and found[6] == "-" else offset


def _fields(text: str) -> dict[str, tuple[str, str, str]] | None:
    """Return the year, month and day under each possible order."""
    if found := _NUMERIC.fullmatch(text):
        first, middle, last = found.group(1, 3, 4)
        if len(first) == 4 and len(last) <= 2:
            return {CERTAIN: (first, middle, last)}
        if len(first) > 2 or len(last) not in (2, 4):
            return None
        fields = {"dmy": (last, middle, first), "mdy": (last, first, middle)}
        return fields | {"ymd": (first, middle, last)} if len(first) == len(last) else fields
    if found := _EASTERN.fullmatch(text):
        return {CERTAIN: (found[1], found[2], found[3] or "1")}
    if found := _MONTH_ONLY.fullmatch(text):
        return {CERTAIN: (found[1] or found[4], found[2] or found[3], "1")}
    if re.fullmatch(r"(1[89]|2[01])\d{6}", text):
        return {CERTAIN: (text[:4], text[4:6], text[6:])}
    if found := _WEEK.fullmatch(text):
        try:
            day = date.fromisocalendar(int(found[1]), int(found[2]), int(found[3] or 1))
        except ValueError:
            return {}
        return {CERTAIN: (f"{day.year:04}", str(day.month), str(day.day))}
    return _with_month_name(text)


def _with_month_name(text: str) -> dict[str, tuple[str, str, str]] | None:
    if not re.fullmatch(r"[a-z\d ,./\-]+", text):
        return None
    parts = re.findall(r"[a-z]+|\d+", _FILLERS.sub(" ", text))
    words, numbers = [p for p in parts if p.isalpha()], [p for p in parts if not p.isalpha()]
    if len(words) != 1 or not (number := month_number(words[0])):
        return None
    month = str(number)
    match [len(each) for each in numbers]:
        case [4]:
            return {CERTAIN: (numbers[0], month, "1")}
        case [4, 1 | 2]:
            return {CERTAIN: (numbers[0], month, numbers[1])}
        case [1 | 2, 2 | 4]:  # 11-Apr-21 has its year last wherever spreadsheets write it
            return {CERTAIN: (numbers[1], month, numbers[0])}
    return None


def _day(year: str, month: str, day: str) -> datetime | None:
    century = 0 if len(year) > 2 else 2000 if int(year) < 50 else 1900
    try:
        return datetime(century + int(year), int(month), int(day)) if int(year) < 9999 else None
    except ValueError:
        return None
