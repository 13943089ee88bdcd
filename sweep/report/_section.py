"""What a report is made of: sections, each with sentences, figures and tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sweep.report._table import ReportTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawing: TypeAlias = "Callable[[], Axes | np.ndarray]"
OVER_THE_GRID = "Over the grid"


@dataclass(frozen=True)
class Finding:
    """A sentence about a result.

    Attributes:
        is_caution: Whether it limits how far the result can be trusted. A caution is never left out.
        scope: Where it holds, such as "At u1 = 0".
        is_key: Whether it belongs in the answer, if the report leads with its output.
    """

    text: str
    is_caution: bool = False
    scope: str = ""
    is_key: bool = False


@dataclass(frozen=True)
class Exhibit:
    """A figure with the name of its file and a caption on how to read it. It is drawn only when needed.

    With `is_key`, a further figure of the answer is in the brief too.
    """

    name: str
    caption: str
    draw: Drawing
    is_key: bool = False


@dataclass(frozen=True, eq=False)
class Section:
    """One subject of a report. With `hides_tables`, the page folds its tables away."""

    title: str
    subtitle: str = ""
    findings: list[Finding] = field(default_factory=list)
    figures: list[Exhibit] = field(default_factory=list)
    tables: list[ReportTable] = field(default_factory=list)
    hides_tables: bool = False

    def __bool__(self) -> bool:
        return bool(self.findings or self.figures or self.tables)


def by_scope(findings: Iterable[Finding], first: str = "") -> dict[str, list[Finding]]:
    """Group findings. After the scope `first` come single cells, the grid, and what has no scope."""
    scopes: dict[str, list[Finding]] = {}
    for finding in dict.fromkeys(findings):
        scopes.setdefault(finding.scope, []).append(finding)
    order = sorted(scopes, key=lambda each: (not each, each != first, each == OVER_THE_GRID))
    return {scope: scopes[scope] for scope in order}
