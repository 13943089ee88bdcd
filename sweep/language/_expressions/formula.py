"""An expression as a graph, with the text that it came from."""

import difflib
from collections.abc import Collection, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from kernels.expr import Expr
from sweep._element import array_of
from sweep._errors import InputError, Place, suggest

DATE_MARK = "@"  # starts the symbol of a date, which has no value until the origin is known
_MICRO, _MU = "\u00b5", "\u03bc"
_MOST_FACTORS = 3


@dataclass(frozen=True)
class Mention:
    """A stretch of the user's text, kept for error messages."""

    place: Place
    text: str
    span: tuple[int, int]
    indices: str = ""  # for one element of an array, such as "age = '65+'"

    def error(self, message: str) -> InputError:
        prefix = self.indices and f"for {self.indices}, "
        return self.place.error(prefix + message, self.text, self.span)


class UnknownNameError(InputError):
    """An error that also holds the unknown name, for callers that know it by another meaning."""

    name: str
    mention: Mention


@contextmanager
def results_explained(results: Container[str]) -> Iterator[None]:
    """Say why an output's name is not known to the run that gives it."""
    try:
        yield
    except UnknownNameError as error:
        if error.name not in results:
            raise
        raise error.mention.error(
            f'"{error.name}" is an output, and outputs are known only when the run has ended. So a level, a '
            "time or a rate within that run cannot use one. Use numbers and parameters here: make it a "
            "parameter, or take its value from a first run. Or record a series, and work it out from that."
        ) from None


@dataclass(frozen=True)
class Formula:
    """A parsed expression whose names are not yet resolved. Each element of an array is a symbol."""

    expr: Expr
    source: Mention
    names: Mapping[str, Mention] = field(default_factory=dict)  # as written, so arrays have no indices
    calls: Mapping[str, "Call"] = field(default_factory=dict)  # by the symbol that stands for each

    @property
    def text(self) -> str:
        return self.source.text[slice(*self.source.span)]

    def mention(self, name: str) -> Mention:
        return self.names.get(array_of(name), self.source)

    def check_names(self, known: Collection[str], arrays: Collection[str] = ()) -> None:
        for name, mention in self.names.items():
            if spelling(name, known) not in known and name not in arrays and name[0] != DATE_MARK:
                error = UnknownNameError(*mention.error(unknown_name(name, [*known, *arrays])).args)
                error.name, error.mention = name, mention
                raise error


@dataclass(frozen=True)
class Call:
    """An output term, such as peak(I), inside an expression."""

    name: str
    args: tuple[Formula, ...]
    source: Mention


def spelling(name: str, known: Container[str]) -> str:
    """Return the name as the model spells it.

    The micro sign and mu stand for each other, unless both are used.
    """
    if name.isascii() or name in known:
        return name
    twins = (name.replace(_MICRO, _MU), name.replace(_MU, _MICRO))
    return next((twin for twin in twins if twin in known), name)


def unknown_name(name: str, known: Collection[str]) -> str:
    names = dict.fromkeys(each for each in known if each.isidentifier())
    factors = _factors(name, names, _MOST_FACTORS)
    if not factors or name.casefold() in map(str.casefold, names):
        return f'unknown name "{name}". {suggest(name, names)}'
    close = difflib.get_close_matches(name, [each for each in names if each not in factors], 1, 0.8)
    readings = " or ".join(f'"{each}"' for each in (" * ".join(factors), *close))
    return f'unknown name "{name}". Did you mean {readings}?'


def _factors(name: str, known: Container[str], most: int) -> list[str]:
    """Return known names that spell this one when written side by side, as in a printed product."""
    if name in known:
        return [name]
    for cut in range(min(len(name) - 1, 40), 0, -1) if most > 1 else ():
        if name[:cut] in known and (rest := _factors(name[cut:], known, most - 1)):
            return [name[:cut], *rest]
    return []
