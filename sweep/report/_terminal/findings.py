"""The report's main findings, on one screen."""

import shutil
import textwrap

from sweep.report._page.contents import contents_of
from sweep.report._section import Finding, by_scope
from sweep.report._selection import Selection
from sweep.report._terminal.text import print_line

_MOST_LINES, _WIDEST = 20, 110


def print_findings(result: Selection, only: list[str] | None) -> None:
    """Every caution is printed. The other sentences give way, from the end of the longest topic."""
    contents = contents_of(result, only)
    topics = {contents.answer.title: list(contents.answer.findings), "Caution": contents.cautions}
    for section in contents.sections:
        topics.setdefault(section.title, []).extend(
            sorted(section.findings, key=lambda each: not each.is_key)
        )
    width, dropped = min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST), 0
    while len(lines := _lines(topics, width)) > _MOST_LINES:
        spare = {
            name: [each for each in found[1 + (name == contents.answer.title) :] if not each.is_caution]
            for name, found in topics.items()
        }
        if not spare[longest := max(reversed(spare), key=lambda name: len(spare[name]))]:
            break
        topics[longest].remove(spare[longest][-1])
        dropped += 1
    print_line(result.data.attrs["title"], "bold")
    for line in lines:
        print_line(line)
    if dropped:
        print_line(f"`sweep report` gives {dropped} more, with figures.", "dim")


def _lines(topics: dict[str, list[Finding]], width: int) -> list[str]:
    lines = []
    for name, found in topics.items():
        for scope, findings in by_scope(found).items():
            label = ", ".join(filter(None, [name, scope[:1].lower() + scope[1:]]))
            text = " ".join(each.text for each in findings)
            lines += textwrap.wrap(f"{label}: {text}", width, subsequent_indent="  ")
    return lines
