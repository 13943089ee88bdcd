"""Which columns of a user's table are the wanted ones."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sweep._element import Element, array_of, indexed
from sweep._errors import suggest
from sweep.tables._cells import Cells, Column, Sought, as_text, quoted, warn
from sweep.tables._units import conflict, degrees, differ, differ_in_scale, split_unit

# What samplers and data frames write beside the draws.
_BOOKKEEPING = re.compile(
    r"|#|x|n|i|id|nr|no|row(names?)?|index|run|sample|chain|draw|iter(ation)?|lp|deviance|status|method"
    r"|log_likelihood|replicate|unnamed:_\d+"
)
_USUAL_MEANINGS = {
    "R": "the recovered or a reproduction number",
    "r": "a growth rate",
    "N": "a count",
    "S": "the susceptible",
    "E": "the exposed",
    "I": "the infected",
    "T": "a time or a temperature",
    "t": "the time",
}
_ELEMENT = re.compile(r"\w+\[.*\]")
_OF_ARRAY = re.compile(r"(\w+?)(?:\[.*\]|(?:(?:\.|__)\d+)*)")


def plain(heading: str) -> str:
    """A heading without the differences that spreadsheets and typists introduce."""
    text = unicodedata.normalize("NFKC", _unquoted(heading)).casefold()
    return re.sub(r"[\s._\-–−\[\],]+", "_", text).strip("_")


def _unquoted(heading: str) -> str:
    """Spell v[65+] and v['65+'], which are one element, in one way."""
    if not _ELEMENT.fullmatch(heading):
        return heading
    element = Element.parse(heading)
    return indexed(element.array, map(str, element.labels))


def is_bookkeeping(heading: str) -> bool:
    return heading.endswith("__") or bool(_BOOKKEEPING.fullmatch(plain(heading)))


def counts_rows(column: Column) -> bool:
    first = as_text(column[0])
    return first in ("0", "1") and all(as_text(c) == str(n) for n, c in enumerate(column, int(first)))


@dataclass(frozen=True)
class Columns:
    """The columns wanted from a table."""

    headings: Mapping[str, str]
    """The heading that each name would have."""
    chosen: bool = True
    """Whether the user lists them. If so all are required, and the rest are ignored in silence."""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """What other names stand for, such as "the state R"."""
    units: Mapping[str, str] = field(default_factory=dict)
    time_unit: str = ""
    remedy: str = 'To use it, write "{heading}" in full.'
    """How to insist on a heading for a name."""

    @cached_property
    def _by_spelling(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name, heading in self.headings.items():
            names.setdefault(plain(heading), []).append(name)
        return names

    @cached_property
    def _arrays(self) -> dict[str, list[str]]:
        elements: dict[str, list[str]] = {}
        for heading in self.headings.values():
            if _ELEMENT.fullmatch(heading):
                elements.setdefault(array_of(heading), []).append(heading)
        return elements

    @property
    def sought(self) -> Sought:
        return Sought(self.recognises, self._none_found, self._arrays)

    def recognises(self, heading: str) -> bool:
        return bool(self._alike(heading)[0])

    def _alike(self, heading: str) -> tuple[list[str], str, str]:
        """The names that a heading may give, and the heading's own name and unit."""
        if names := self._by_spelling.get(plain(heading)):
            return names, heading, ""
        stem, unit = split_unit(heading)
        return self._by_spelling.get(plain(stem), []), stem, unit

    def locate(self, cells: Cells) -> dict[str, int]:
        """Find each name's position in the header, in the order of the names."""
        header, found = cells.headings, dict[str, int]()
        for at, heading in enumerate(header):
            for name in self._by_spelling.get(plain(heading), ()):
                if _unquoted(self.headings[name]) == _unquoted(heading):
                    _claim(found, name, at, cells)
        exact = dict(found)
        taken = set(exact.values())
        if not all(heading.isascii() for name, heading in self.headings.items() if name not in found):
            cells.trusted(heading for at, heading in enumerate(header) if at not in taken)
        for at in range(len(header)):
            if at not in taken and (near := self._inexact(cells, at, exact)):
                _claim(found, near, at, cells)
        taken = set(found.values())
        unused = [h for at, h in enumerate(header) if at not in taken and h not in cells.picked]
        missing = [heading for name, heading in self.headings.items() if name not in found]
        if self.chosen and missing:
            raise cells.place.error(f'there is no column "{missing[0]}". {suggest(missing[0], unused)}')
        if not self.chosen:
            self._refuse_other_elements(unused, cells)
            _report_unused(unused, missing, self.meanings, cells)
        for name, at in found.items():
            if header[at] in cells.units:
                check_unit(cells, at, [self.units.get(name, "")])
        if guessed := [f'"{header[at]}" as {name}' for name, at in found.items() if name not in exact]:
            warn(cells.place, f"read column {', '.join(guessed)}.")
        return {name: found[name] for name in self.headings if name in found}

    def _refuse_other_elements(self, unused: Sequence[str], cells: Cells) -> None:
        """Elements counted from 0, or under other labels, would be shifted or left fixed."""
        for heading in unused:
            if (found := _OF_ARRAY.fullmatch(heading)) and found[1] in self._arrays:
                raise cells.place.error(
                    f'column "{heading}" is not an element of {found[1]}, which has '
                    f"{quoted(self._arrays[found[1]])}. Give it the model's label, or list the columns "
                    "to use in [design] columns."
                )

    def _inexact(self, cells: Cells, at: int, exact: Collection[str]) -> str | None:
        heading = cells.headings[at]
        names, stem, unit = self._alike(heading)
        same = [name for name in names if _unquoted(self.headings[name]) == _unquoted(stem)]
        names = same or names
        if not names:
            return None
        name = names[0]
        others = [*names[1:], *([] if same else self._other_meanings(stem, cells.columns[at]))]
        clash = unit and conflict(unit, self.units.get(name, ""), self.time_unit)
        if all(each in exact for each in names) and (self.chosen or others or clash):
            return None
        remedy = self.remedy.format(name=name, heading=heading)
        if others:
            raise cells.place.error(
                f'column "{heading}" could be {name} or {others[0]}. Rename it, or remove it. {remedy}'
            )
        if clash:
            raise cells.place.error(
                f'column "{heading}" is not read as {name}, since {clash}, and nothing is converted. {remedy}'
            )
        return name

    def _other_meanings(self, stem: str, column: Column) -> list[str]:
        if meaning := self.meanings.get(stem) or _USUAL_MEANINGS.get(stem):
            return [meaning]
        if self.chosen and len(stem) > 1:
            return []
        is_counter = len(column) > 2 and len(stem) == 1 and counts_rows(column)
        return ["a row counter"] if is_counter or is_bookkeeping(stem) else []

    def _none_found(self, header: Sequence[str]) -> str:
        wanted = list(self.headings.values())
        if self.chosen:
            return f'there is no column "{wanted[0]}". {suggest(wanted[0], [h[:40] for h in header if h])}'
        return (
            f"no heading names a parameter; found {quoted(header) or 'nothing'}. "
            f"Head the columns with some of: {', '.join(wanted[:24])}."
        )


def find(cells: Cells, heading: str) -> int:
    return Columns({heading: heading}).locate(cells)[heading]


def check_unit(cells: Cells, at: int, declared: Iterable[str], is_insisted: bool = False) -> None:
    """Refuse a column whose own unit is not the declared one.

    A heading that the user wrote in full gets only a warning, unless it states another scale of temperature.
    """
    heading = cells.headings[at]
    stated = cells.units.get(heading) or split_unit(heading)[1]
    words = re.split(r"[\s_.]+|(?=°)", heading)
    for wanted in filter(None, declared):
        unit = stated or (words[-1] if len(words) > 1 and degrees(wanted) and degrees(words[-1]) else "")
        if differ(unit, wanted) or differ_in_scale(unit, wanted):
            fault = f'"{heading}" is in "{unit}", but the model has it in "{wanted}". Nothing is converted.'
            is_certain = heading in cells.units or (degrees(unit) and (stated or len(unit) > 1))
            if is_certain or not is_insisted:
                raise cells.place.error(
                    f"{fault} Convert it in the table, or read it under a name of its own "
                    f'with unit = "{unit}", and convert that in a formula.'
                )
            warn(cells.place, fault)


def sought(*headings: str | Sequence[str] | None) -> Sought | None:
    """Describe the headings that a user gave, if there are any."""
    given = [h for each in headings if each for h in ([each] if isinstance(each, str) else each)]
    return Columns({heading: heading for heading in given}).sought if given else None


def _claim(found: dict[str, int], name: str, at: int, cells: Cells) -> None:
    if name in found:
        both = f'columns {found[name] + 1} ("{cells.headings[found[name]]}") and {at + 1}'
        raise cells.place.error(f'{both} ("{cells.headings[at]}") both give {name}. Rename or remove one.')
    found[name] = at


def _report_unused(
    headings: Sequence[str], absent: Sequence[str], known: Collection[str], cells: Cells
) -> None:
    """A misspelt column would leave its parameter fixed, so a near miss is an error."""
    strange = [heading for heading in headings if not is_bookkeeping(heading)]
    names = {plain(name): name for name in absent}
    for heading in [heading for heading in strange if heading not in known]:
        for stem in dict.fromkeys([heading, split_unit(heading)[0]]):
            if close := difflib.get_close_matches(plain(stem), names, n=1, cutoff=0.75):
                raise cells.place.error(
                    f'column "{heading}" is not a parameter. Did you mean "{names[close[0]]}"? '
                    "Rename it, or list the columns to use in [design] columns."
                )
    if strange:
        warn(
            cells.place,
            f"not parameters, so ignored: {quoted(strange)}. To choose the columns, set [design] columns.",
        )
