"""Errors and warnings as users see them."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, replace

IN_USE = "another program has this file open. Close it there, and give the same command again."
_EXCERPT_WIDTH = 100
_DENIED_OR_SHARED = (5, 32, 33)  # Windows' codes for a file that is held open


class InputError(ValueError):
    """Bad input. The message names the file, the key and the remedy."""


class RunError(RuntimeError):
    """The run could not finish, as with a full disk or a lost cluster. Finished work is kept."""


class SweepWarning(UserWarning):
    """A result was produced, but something about it needs the reader's attention."""


@dataclass(frozen=True)
class Place:
    """Where in the user's input a value came from."""

    file: str
    table: str = ""
    key: str = ""

    def at(self, key: str) -> "Place":
        return replace(self, key=key)

    def __str__(self) -> str:
        inside = " ".join(part for part in (self.table and f"[{self.table}]", self.key) if part)
        return f"{self.file}: {inside}" if inside else self.file

    def error(self, message: str, text: str = "", span: tuple[int, int] | None = None) -> InputError:
        """An error at this place, which shows `text` with `span` underlined."""
        lines = [f"{self}: {message}", *_excerpt(text, span)]
        return InputError("\n".join(printable(line) for line in lines))


def is_in_use(error: Exception) -> bool:
    return getattr(error, "winerror", None) in _DENIED_OR_SHARED


def printable(text: str) -> str:
    """Text without control characters, which a terminal would obey instead of showing."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    same_letters = [n for n in names if n.casefold() == name.casefold()]
    close = same_letters or difflib.get_close_matches(name, names, n=1)
    if close:
        return f'Did you mean "{close[0]}"?'
    if not names:
        return "None is defined."
    return f"Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else '.'}"


def _excerpt(text: str, span: tuple[int, int] | None) -> list[str]:
    if not text:
        return []
    start, stop = span or (0, 0)
    left = max(0, start - _EXCERPT_WIDTH // 2) if len(text) > _EXCERPT_WIDTH else 0
    lines = ["    " + text[left : left + _EXCERPT_WIDTH]]
    if span:
        lines.append("    " + " " * (start - left) + "^" * max(1, min(stop, left + _EXCERPT_WIDTH) - start))
    return lines
