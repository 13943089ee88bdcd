"""Bytes to text. A file without a mark that is not UTF-8 is in some code page, which must be guessed."""

import codecs
import re
from dataclasses import dataclass

from sweep._errors import Place

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = "cp1252"
# What Windows saves in each region. Rarer code pages would only blur the guess.
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "big5", "cp949", "cp932", "euc-jp", "koi8-r", "cp866"),
)
_FOREIGN_LINE = re.compile(rb"(?<![^\r\n])[^\r\n\x80-\xff]*+[\x80-\xff][^\r\n]*")
_ACCENTED, _SIGN = "[À-ÖØ-öø-ÿŒœŠšŽžŸ]", "[¢-©¬-´¶-¹¼-¾ƒ†‡ˆ‰˜×÷]"
# What other scripts look like in Windows-1252, and western languages never do.
_GARBLED = re.compile(
    rf"{_ACCENTED}{{4}}|(?<![^\W\d_]){_ACCENTED}{{2,}}(?![^\W\d_])|{_SIGN}{_ACCENTED}|{_ACCENTED}{_SIGN}"
    r"|[^\x00-\x7f\s]{4}|[‹›‚„…†‡ˆ‰•˜™ƒ][^\x00-\x7f\s]|[“”‘’–—][ŒœŠšŽžŸ‹›‚„†‡•]"
    r"|[²³·¹¼-¿][¡-¿]|[¢¤¥¦¨¬¯¸][A-Za-z_]|[À-ÿ]ª[A-Za-z]|(?<!\w)’[a-z](?![\w ])"
    rf"|[a-z][£¥¹³¿¾±][a-z]|[¡¢¤-¨ª¬¯´¸][¡-¿]|[ÂÃ][\x80-¿€-™]"
    rf"|(?:^|[,;\t\"])[ ]*{_ACCENTED}[ ]*(?:$|[,;\t\"=_])",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Decoded:
    text: str
    """Its line ends are plain newlines."""
    guesses: tuple[str, ...] = ()
    """The likeliest code pages, if the text beyond ASCII cannot be trusted."""
    code_page: str | None = None
    """The one that was guessed, if any."""


def decode(data: bytes, place: Place, encoding: str | None = None) -> Decoded:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding and not marked:
        return Decoded(_as_declared(data, encoding, place))
    if not marked and b"\0" in data:
        marked = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if (text := _attempt(data, marked or "utf-8")) is not None:
        return Decoded(text)
    if not marked and (guessed := _guess(data)):
        return guessed
    raise place.error("this is not text in a known encoding. Save it as UTF-8.")


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeError:
        return None
    return None if "\0" in text else text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _as_declared(data: bytes, encoding: str, place: Place) -> str:
    try:
        text = _attempt(data, encoding)
    except (LookupError, ValueError):
        raise place.error(
            f'encoding = "{encoding}" is not known. Give one such as "utf-8", "cp1251", "gbk" or "cp949".'
        ) from None
    if text is None:
        raise place.error(f'this is not text in encoding = "{encoding}". Correct that key, or remove it.')
    return text


def _guess(data: bytes) -> Decoded | None:
    import chardet

    sample = b"\n".join(dict.fromkeys(_FOREIGN_LINE.findall(data)[:5000]))
    found = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODE_PAGES)
    # Code pages that give the same text are one reading.
    readings: dict[str, tuple[float, str]] = {}
    for name, confidence in [*((each["encoding"], each["confidence"]) for each in found), (_WESTERN, 0.0)]:
        if name and (text := _attempt(sample, name)) is not None:
            readings.setdefault(text, (confidence, codecs.lookup(name).name))
    ranked = sorted(readings.values(), key=lambda reading: -reading[0])
    if not ranked:
        return None
    (best, encoding), rival = ranked[0], ranked[1][0] if len(ranked) > 1 else 0.0
    evidence = sum(byte > 127 for byte in sample)
    is_sure = evidence >= 8 and best >= 0.03 and best >= (2 if best >= 0.15 else 4) * rival
    western = _attempt(sample, _WESTERN)
    if western is not None and not _GARBLED.search(western) and not is_sure:
        encoding, is_sure = _WESTERN, best < max(0.06, 2 * readings[western][0])
    text = _attempt(data, encoding)
    guesses = () if is_sure else tuple(name for _, name in ranked[:3])
    return None if text is None else Decoded(text, guesses, encoding)
