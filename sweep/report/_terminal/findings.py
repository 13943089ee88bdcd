"""The report's main findings, on one screen."""

import shutil
import textwrap
from itertools import zip_longest

from sweep.report._findings.advice import comparison_findings, comparison_of, frontier_findings
from sweep.report._findings.drivers import driver_findings
from sweep.report._findings.overview import overall_findings
from sweep.report._findings.values import value_findings
from sweep.report._findings.wording import Finding, by_scope
from sweep.report._selection import Selection
from sweep.report._terminal.text import print_line

_MOST_LINES, _WIDEST = 20, 110


def print_findings(result: Selection, outputs: list[str]) -> None:
    """Every caution is printed. The other sentences give way, from the end of the longest topic."""
    topics = {"": list(overall_findings(result))}
    if (comparison := comparison_of(result)) is not None:
        topics["Policy"] = list(comparison_findings(comparison))
    for name in outputs if result.kind != "fit" else ():
        kinds = (value_findings, frontier_findings, driver_findings)
        found = zip_longest(*(list(kind(result, name)) for kind in kinds))
        topics[name] = [each for rank in found for each in rank if each]
    width, dropped = min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST), 0
    while len(lines := _lines(topics, width)) > _MOST_LINES:
        spare = {name: [each for each in found[1:] if not each.is_caution] for name, found in topics.items()}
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
            lines += textwrap.wrap(f"{label}: {text}" if label else text, width, subsequent_indent="  ")
    return lines
