"""One part of the page."""

from dataclasses import dataclass, field

from sweep.report._findings.wording import Finding
from sweep.report._page.tables import Table
from sweep.report._plots.gallery import Exhibit


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    formula: str = ""
    findings: list[Finding] = field(default_factory=list)
    figures: list[Exhibit] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    hides_tables: bool = False
