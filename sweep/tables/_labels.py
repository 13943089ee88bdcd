"""Which element of an array each value of a table belongs to, whether the table is wide or long."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sweep._errors import suggest
from sweep.tables._cells import Cells, as_text, quoted, warn
from sweep.tables._columns import counts_rows, find, is_bookkeeping, plain
from sweep.tables._date_spellings import month_number, spelling
from sweep.tables._numbers import is_number
from sweep.tables._units import is_scaled, split_unit

Sets = Sequence[tuple[str, Sequence[str | int]]]
"""The name and labels of each index, in order."""
_SECOND_INDEX = re.compile(r"j|col(umn)?s?|var2")
_BARE = " For an array of bare numbers in the order of the sets, set labels = false."
MANGLED = (
    "A spreadsheet may have turned a label such as 5-9 into a date: format the cells as text, and retype it."
)


def _loose(label: str) -> str:
    text = re.sub(r"\s+", "", unicodedata.normalize("NFKC", label).casefold())
    text = re.sub("[−–—‐‑‒]", "-", text)
    return re.sub(r"^0+(?=\d+$)|(?<=\d)[.,]0+$", "", text)


def is_mangled(label: str) -> bool:
    """Whether a label is what spreadsheets make of "5-9": 9-May, Oct-14 or a whole date."""
    if found := re.fullmatch(r"\d\d?[-./ ]+([^\W\d]{3,4})\.?|([^\W\d]{3,4})\.?[-/ ]\d\d", label):
        return month_number(found[1] or found[2]) is not None
    return len(re.findall(r"\d+|[a-zA-Z]+", label)) > 2 and bool((d := spelling(label)) and d.readings)


class SetLabels:
    """The labels of one index, against which a table's cells and headings are matched."""

    def __init__(self, name: str, labels: Sequence[str | int]) -> None:
        self.name, self.labels = name, [str(label) for label in labels]
        self._exact = {label: at for at, label in enumerate(self.labels)}
        self._near: dict[str, int | None] = {}
        for at, label in enumerate(self.labels):
            self._near[_loose(label)] = None if _loose(label) in self._near else at

    def position(self, text: str) -> int | None:
        return self._exact[text] if text in self._exact else self._near.get(_loose(text))

    def count(self, texts: Collection[str]) -> int:
        """How many of its labels are among these."""
        return len({self.position(text) for text in texts} - {None})

    def stranger(self, text: str) -> str:
        """What is wrong with a text that is not a label."""
        if not text:
            return f"is empty. Give each row its label of {self.name}."
        advice = MANGLED if is_mangled(text) else suggest(text, self.labels)
        return f"is not a label of {self.name}. {advice}"


@dataclass(frozen=True)
class Entries:
    """The value in row r of `columns[c]` belongs to the element numbered `element[c, r]`, in C order."""

    axes: Sequence[SetLabels]
    columns: list[int]
    element: np.ndarray
    is_wide: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    def describe(self, element: int) -> str:
        return describe_element([(axis.name, axis.labels) for axis in self.axes], element)


def describe_element(sets: Sets, element: int) -> str:
    """Name the element with this number in C order by its labels."""
    index = np.unravel_index(element, [len(labels) for _, labels in sets]) if sets else ()
    return ", ".join(f'{name} "{labels[int(at)]}"' for (name, labels), at in zip(sets, index, strict=True))


def arrange(
    cells: Cells,
    sets: Sets,
    column: str | None,
    labels: str | Sequence[str] | None,
    times: Collection[int] = (),
) -> Entries:
    """`column` and `labels` are the user's keys. The columns in `times` are spoken for."""
    axes = [SetLabels(name, each) for name, each in sets]
    named = [find(cells, heading) for heading in ([labels] if isinstance(labels, str) else labels or ())]
    value = None if column is None else find(cells, column)
    free = [at for at in range(len(cells.headings)) if at not in (*times, *named, value)]
    across = _set_across(cells, axes, free) if value is None and len(named) < len(axes) else None
    down = [k for k in range(len(axes)) if k != across]
    if named and len(named) != len(down):
        raise cells.place.error(
            f"labels names {len(named)} columns, but {len(down)} are needed: "
            f"{', '.join(axes[k].name for k in down) or 'remove it'}."
        )
    heads = {} if across is None else _headed_by(cells, axes[across], free)
    free = [at for at in free if at not in heads]
    index: dict[int, np.ndarray] = {}
    if (
        across is not None
        and len(axes) == 2
        and not named
        and not times
        and _lacks_row_labels(cells, axes, free)
    ):
        index[down[0]] = _rows_like_headings(cells, axes[across], heads, free)
    else:
        found = (
            dict(zip(down, named, strict=True)) if named else _label_columns(cells, axes, down, free, value)
        )
        index = {k: _positions(cells, at, axes[k]) for k, at in found.items()}
        free = [at for at in free if at not in found.values()]
    if across is None:
        columns = [_value_column(cells, free) if value is None else value]
    else:
        _check_headings(cells, axes[across], heads, free, may_ignore=bool(times))
        columns, index[across] = list(heads), np.array(list(heads.values()))[:, None]
    element = np.zeros((len(columns), len(cells.lines)), dtype=int)
    for k, axis in enumerate(axes):
        element = element * len(axis.labels) + index[k]
    return Entries(axes, columns, element, across is not None)


def _named_for(cells: Cells, axes: Sequence[SetLabels], k: int, free: Sequence[int]) -> int | None:
    """The column headed with the name of a set that is only one of the indices."""
    if sum(axis.name == axes[k].name for axis in axes) > 1:
        return None
    return next((at for at in free if plain(cells.headings[at]) == plain(axes[k].name)), None)


def _set_across(cells: Cells, axes: Sequence[SetLabels], free: Sequence[int]) -> int | None:
    """The index whose labels are the headings: the last, if several could be."""
    headings = [cells.headings[at] for at in free]
    headings += [split_unit(heading)[0] for heading in headings]
    shares = [
        (axis.count(headings) / len(axis.labels), k)
        for k, axis in enumerate(axes)
        if (at := _named_for(cells, axes, k, free)) is None
        or not axis.count({as_text(cell) for cell in cells.columns[at]})
    ]
    share, k = max(shares, default=(0, 0))
    return k if share else None


def _headed_by(cells: Cells, axis: SetLabels, free: Sequence[int]) -> dict[int, int]:
    """The label of each column that has one."""
    heads: dict[int, int] = {}
    for at in free:
        stem, unit = split_unit(cells.headings[at])
        position = axis.position(cells.headings[at])
        if position is None and not is_scaled(unit):
            position = axis.position(stem)
        if position in heads.values():
            raise cells.place.error(
                f'two columns are headed "{cells.headings[at]}". Keep one for each label of {axis.name}.'
            )
        if position is not None:
            heads[at] = position
    _report_inexact(cells, axis, {cells.headings[at]: position for at, position in heads.items()})
    return heads


def _check_headings(
    cells: Cells, axis: SetLabels, heads: dict[int, int], free: Sequence[int], may_ignore: bool
) -> None:
    strange = [cells.headings[at] for at in free if _holds_values(cells, at)]
    absent = [label for at, label in enumerate(axis.labels) if at not in heads.values()]
    if strange and (absent or not may_ignore):
        cells.trusted(strange)
        lack = f' There is no column "{absent[0]}".' if absent else ""
        lack += _BARE * (is_number(strange[0]) and not may_ignore)
        raise cells.place.error(f'the heading "{strange[0]}" {axis.stranger(strange[0])}{lack}')
    if absent:
        raise cells.place.error(f"there is no column for {axis.name} {quoted(absent)}. Add it.")
    if strange:
        warn(cells.place, f"not labels of {axis.name}, so ignored: {quoted(strange)}.")


def _lacks_row_labels(cells: Cells, axes: Sequence[SetLabels], free: Sequence[int]) -> bool:
    if axes[0].labels != axes[1].labels:
        return False
    return all(
        counts_rows(cells.columns[at]) and not cells.headings[at] and axes[0].position("1") is None
        for at in free
    )


def _rows_like_headings(
    cells: Cells, axis: SetLabels, heads: dict[int, int], free: Sequence[int]
) -> np.ndarray:
    _check_headings(cells, axis, heads, free, may_ignore=False)
    if len(cells.lines) != len(heads):
        raise cells.place.error(
            f"has {len(cells.lines)} rows without labels, for the {len(heads)} labels of {axis.name}. "
            "Put each row's label in a first column."
        )
    warn(cells.place, "the rows have no labels, so they are taken in the order of the headings.")
    return np.array(list(heads.values()))


def _label_columns(
    cells: Cells, axes: Sequence[SetLabels], down: Sequence[int], free: Sequence[int], value: int | None
) -> dict[int, int]:
    """Find them by their headings, or else by what they hold. Like indices go from left to right."""
    found = {k: at for k in down if (at := _named_for(cells, axes, k, free)) is not None}
    texts = (
        {at: {as_text(cell) for cell in cells.columns[at]} for at in free} if len(found) < len(down) else {}
    )
    for k in down:
        if k in found:
            continue
        axis = axes[k]
        alike = [each for each in down if each not in found and axes[each].labels == axis.labels]
        left = [at for at in free if at not in found.values()]
        known = {at: sum(axis.position(text) is not None for text in texts[at]) for at in left}
        share = {at: known[at] / len(texts[at]) for at in left if known[at]}
        if len(share) < len(alike):
            seen = [text for at in left if at not in share for text in map(as_text, cells.columns[at][:3])]
            cells.trusted(seen)
            raise cells.place.error(
                f"no {'further ' * bool(share or found)}column holds the labels of {axis.name} "
                f"({quoted(axis.labels, 4)}); found {quoted(seen, 6) or 'none'} under "
                f"{quoted(cells.headings, 6)}. Rows and columns are matched by label: add or correct them."
                + _BARE
                * all(map(is_number, seen))
            )
        least = sorted(share.values(), reverse=True)[len(alike) - 1]
        best = [at for at in share if share[at] >= least]
        if len(best) > len(alike):
            # Numbered labels look like a row counter, or like the values in the last column.
            best = [at for at in best if cells.headings[at] and (value is not None or at != free[-1])]
        if len(best) != len(alike) or _seems_swapped(cells, axis, best):
            raise cells.place.error(
                f"it is unclear which columns hold the labels of {axis.name}. List them in the order of the "
                f"indices: labels = [...], from {quoted(cells.headings[at] for at in share)}."
            )
        found |= dict(zip(alike, best, strict=True))
    return found


def _seems_swapped(cells: Cells, axis: SetLabels, columns: Sequence[int]) -> bool:
    first, *rest = (plain(cells.headings[at]) for at in columns)
    return (
        bool(rest)
        and first != plain(axis.name)
        and (plain(axis.name) in rest or bool(_SECOND_INDEX.fullmatch(first)))
    )


def _positions(cells: Cells, at: int, axis: SetLabels) -> np.ndarray:
    texts = [as_text(cell) for cell in cells.columns[at]]
    found: dict[str, int] = {}
    for text in dict.fromkeys(texts):
        if (position := axis.position(text)) is None:
            cells.trusted([text])
            raise cells.error(texts.index(text), at, axis.stranger(text))
        found[text] = position
    _report_inexact(cells, axis, found)
    return np.array([found[text] for text in texts])


def _report_inexact(cells: Cells, axis: SetLabels, found: dict[str, int]) -> None:
    if pairs := [f'"{text}" as "{axis.labels[at]}"' for text, at in found.items() if text != axis.labels[at]]:
        warn(cells.place, f"read the label {', '.join(pairs[:12])}{', ...' * (len(pairs) > 12)}.")


def _holds_values(cells: Cells, at: int) -> bool:
    heading, column = cells.headings[at], cells.columns[at]
    if not heading or heading in cells.picked or (is_bookkeeping(heading) and counts_rows(column)):
        return False
    return any(is_number(as_text(cell)) for cell in column)


def _value_column(cells: Cells, free: Sequence[int]) -> int:
    found = [at for at in free if _holds_values(cells, at)] or [at for at in free if cells.headings[at]]
    if not found:
        raise cells.place.error(f"there is no column of values beside {quoted(cells.headings)}. Add one.")
    if len(found) > 1:
        choices = quoted((cells.headings[at] for at in found), 12)
        raise cells.place.error(f"say which column holds the values: column = one of {choices}.")
    if is_scaled(split_unit(cells.headings[found[0]])[1]):
        warn(
            cells.place,
            f'the numbers under "{cells.headings[found[0]]}" are taken as they are, not rescaled.',
        )
    return found[0]


def first_repeat(slots: np.ndarray) -> tuple[int, int] | None:
    """The flat positions of the earliest value that occurs again, and of its first occurrence."""
    flat = slots.ravel()
    _, first, inverse = np.unique(flat, return_index=True, return_inverse=True)
    again = np.flatnonzero(first[inverse] != np.arange(flat.size))
    return (int(again[0]), int(first[inverse[again[0]]])) if again.size else None
