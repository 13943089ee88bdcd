"""Which columns of a user's table are which parameters."""

import difflib
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sweep._errors import Place, SweepWarning, printable, suggest

# What samplers and data frames write beside the draws.
_BOOKKEEPING = re.compile(
    r"|#|x|id|no|row(names?)?|index|run|sample|chain|draw|iter(ation)?|lp|deviance|status|method|unnamed:_\d+"
)
_UNIT = re.compile(r"\s*[(\[].*")


def _plain(heading: str) -> str:
    """A heading without the differences that spreadsheets and typists introduce."""
    return re.sub(r"[\s._\-]+", "_", unicodedata.normalize("NFKC", heading).casefold()).strip("_")


@dataclass(frozen=True)
class Columns:
    """The columns wanted from a table."""

    headings: Mapping[str, str]
    """The heading that each parameter would have."""
    chosen: bool
    """Whether the study lists them. If so all are required, and the rest are ignored in silence."""
    states: Sequence[str] = ()

    def recognises(self, heading: str) -> bool:
        return _plain(heading) in map(_plain, self.headings.values())

    def locate(self, header: Sequence[str], place: Place) -> dict[str, int]:
        """Each parameter's position in the header, in the study's or the model's order."""
        found: dict[str, int] = {}
        for position, heading in enumerate(header):
            for name in self._parameters(heading, place):
                if name in found:
                    both = f'columns {found[name] + 1} ("{header[found[name]]}") and {position + 1}'
                    raise place.error(f'{both} ("{heading}") both give {name}. Rename or remove one.')
                found[name] = position
        unused = [heading for position, heading in enumerate(header) if position not in found.values()]
        missing = [heading for name, heading in self.headings.items() if name not in found]
        if self.chosen and missing:
            raise place.error(f'there is no column "{missing[0]}". {suggest(missing[0], unused)}')
        if not self.chosen:
            _report_unused(unused, missing, place)
        return {name: found[name] for name in self.headings if name in found}

    def _parameters(self, heading: str, place: Place) -> list[str]:
        if exact := [name for name, wanted in self.headings.items() if wanted == heading]:
            return exact
        alike = [name for name, wanted in self.headings.items() if _plain(wanted) == _plain(heading)]
        meanings = [*alike, f"the state {heading}"] if heading in self.states and not self.chosen else alike
        if alike and len(meanings) > 1:
            raise place.error(
                f'column "{heading}" could be {" or ".join(meanings)}. '
                "Spell it exactly, or list the columns to use in [design] columns."
            )
        return alike

    def none_found(self, header: Sequence[str]) -> str:
        """The message for a table with no usable heading."""
        seen = ", ".join(f'"{heading[:30]}"' for heading in header[:8])
        return (
            f"no heading names a parameter; found {seen or 'nothing'}. "
            f"Head the columns with some of: {', '.join(list(self.headings.values())[:24])}."
        )


def _report_unused(headings: Sequence[str], absent: Sequence[str], place: Place) -> None:
    """A misspelt column would leave its parameter fixed, so a near miss is an error."""
    strange = [h for h in headings if not (h.endswith("__") or _BOOKKEEPING.fullmatch(_plain(h)))]
    names = {_plain(name): name for name in absent}
    for heading in strange:
        if close := difflib.get_close_matches(_plain(_UNIT.sub("", heading)), names, n=1, cutoff=0.75):
            raise place.error(
                f'column "{heading}" is not a parameter. Did you mean "{names[close[0]]}"? '
                "Rename it, or list the columns to use in [design] columns."
            )
    if strange:
        shown = ", ".join(f'"{heading}"' for heading in strange[:8]) + (", ..." if len(strange) > 8 else "")
        message = (
            f"{place}: not parameters, so ignored: {shown}. To choose the columns, set [design] columns."
        )
        warnings.warn(printable(message), SweepWarning, stacklevel=2)
