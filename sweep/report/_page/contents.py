"""What the report of each kind of result says, in the order in which it is read."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import xarray as xr

from sweep.model._terms import plain_words
from sweep.policy._findings import cautions
from sweep.report._course.exhibits import curve_figures
from sweep.report._course.realisations import chance_section
from sweep.report._decision.plots import gain_figures, price_figures
from sweep.report._decision.words import gain_tables, has_prices, price_table
from sweep.report._findings.drivers import driver_findings
from sweep.report._findings.frontier import frontier_findings
from sweep.report._findings.options import comparison_findings, comparison_of, first_decision, held_fixed
from sweep.report._findings.overview import search_summary, stored_cautions, sweep_cautions, sweep_summary
from sweep.report._findings.values import value_findings
from sweep.report._fit.quantities import estimates_table
from sweep.report._fit.sections import fit_findings, fit_sections, fit_summary
from sweep.report._plots import gallery
from sweep.report._search.sections import further_sections, lead_section
from sweep.report._section import Finding, Section
from sweep.report._selection import Selection
from sweep.report._tables.outputs import index_tables, summary_table
from sweep.report._tables.policy import information_tables, options_table
from sweep.report._terminal.bifurcation import bifurcation_findings

MOST_OUTPUTS, MOST_PLOTTED_OUTPUTS = 40, 12
BRIEF_ROWS = 12
_LETTERS_IN_A_ROW, _ROWS_BESIDE_FIGURES = 100, 12  # measured on printed pages
OUTPUT_FINDINGS = [value_findings, frontier_findings, driver_findings]
_LEADING_FIGURES = (
    "exceedance",
    "fan_by",
    "map",
    "by_",
    "response",
    "fan",
    "shapley",
    "indices",
    "distribution",
)


@dataclass(frozen=True, eq=False)
class Contents:
    """A report. The page leads with `answer`, its first figure and its first table, and a brief stops there.

    Attributes:
        summary: A sentence on what was computed.
        cautions: Those about the whole result, which stand beside the answer.
    """

    summary: str
    answer: Section
    cautions: list[Finding]
    sections: list[Section]


def contents_of(result: Selection, only: list[str] | None = None, is_brief: bool = False) -> Contents:
    """Gather a report, of the outputs in `only` if that is given. A brief has shorter tables."""
    contents = _BY_KIND[result.kind](result, only, is_brief)
    told = {each.text.casefold() for each in contents.cautions}
    stored = [each for each in stored_cautions(result) if each.text.casefold() not in told]
    contents = replace(
        contents,
        cautions=[*stored, *contents.cautions],
        sections=[each for each in contents.sections if each],
    )
    return replace(contents, answer=_for_one_page(contents)) if is_brief else contents


def _for_one_page(contents: Contents) -> Section:
    """Keep the answer's first table and figure, and its other key figures where a page has room for them."""
    answer = contents.answer
    letters = sum(len(each.text) for each in (*contents.cautions, *answer.findings))
    rows = sum(map(len, answer.tables[:1]))
    has_room = letters / _LETTERS_IN_A_ROW + rows <= _ROWS_BESIDE_FIGURES
    further = [each for each in answer.figures[1:] if each.is_key and has_room]
    return replace(answer, figures=[*answer.figures[:1], *further], tables=answer.tables[:1])


def _of_a_sweep(result: Selection, only: list[str] | None, is_brief: bool) -> Contents:
    outputs = (only or result.outputs)[:MOST_OUTPUTS]
    sections = dict(zip(outputs, _output_sections(result, outputs), strict=True))
    curves = curve_figures(result)
    if not only and (comparison := comparison_of(result)) is not None:
        lead, behind, *others = comparison_sections(result, comparison, is_brief)
        rest = [
            replace(behind, figures=[*curves, *behind.figures]),
            chance_section(result),
            *others,
            *sections.values(),
        ]
    else:
        name = next((each for each in outputs if result.levels(each)), outputs[0])
        lead, sections[name] = _split(result, sections[name], name)
        rest = [
            sections.pop(name),
            Section("Epidemic curve", figures=curves),
            chance_section(result),
            *sections.values(),
        ]
    return Contents(sweep_summary(result), lead, list(sweep_cautions(result)), rest)


def comparison_sections(result: Selection, comparison: xr.Dataset, is_brief: bool = False) -> list[Section]:
    """The recommendation with its figure and the table of options, and then what lies behind it."""
    options, figures = first_decision(comparison), gallery.comparison_figures(comparison)
    table = options_table(options, BRIEF_ROWS) if is_brief else options_table(options)
    table.caption += f", at {fixed}" if (fixed := held_fixed(options)) else ""
    if (decisions := comparison["averted"].size // options["averted"].size) > 1:
        table.key += f" This is the first of {decisions:,} decisions; `sweep report --at` picks another."
    leading = price_figures(result, comparison) or figures[:1]
    behind = [each for each in (*figures, *gain_figures(comparison)) if each not in leading]
    tables = [table, price_table(options)] if has_prices(options) else [table]
    return [
        Section("Policy", "", list(comparison_findings(comparison)), leading, tables),
        Section(
            "Behind the answer", figures=behind, tables=information_tables(options) + gain_tables(options)
        ),
    ]


def _of_a_search(result: Selection, only: list[str] | None, is_brief: bool) -> Contents:
    lead = lead_section(result, BRIEF_ROWS if is_brief else None)
    comparison = None if only else comparison_of(result)
    sections = [] if comparison is None else comparison_sections(result, comparison, is_brief)
    sections[:1] = [replace(each, title="The options compared") for each in sections[:1]]
    sections += [Section("Epidemic curve", figures=curve_figures(result)), *further_sections(result)]
    sections += _output_sections(result, (only or result.outputs)[:MOST_OUTPUTS])
    return Contents(search_summary(result), lead, [Finding(k, True) for k in cautions(result.data)], sections)


def _of_a_fit(result: Selection, only: list[str] | None, is_brief: bool) -> Contents:
    overall, (lead, *sections) = list(fit_findings(result)), fit_sections(result)
    keys = [each for section in sections for each in section.findings if each.is_key]
    lead = replace(lead, findings=[*lead.findings, *keys, *(each for each in overall if not each.is_caution)])
    if is_brief:
        lead = replace(lead, tables=[estimates_table(result.data, result.study).first(BRIEF_ROWS)])
    return Contents(fit_summary(result), lead, [each for each in overall if each.is_caution], sections)


def _of_a_diagram(result: Selection, only: list[str] | None, is_brief: bool) -> Contents:
    attrs, figures = result.data.attrs, gallery.branch_figures(result)
    span = f"{attrs['parameter']} goes from {attrs['low']:g} to {attrs['high']:g}"
    summary = (
        f"The states at which the model {attrs['model_name']} can rest, and which of them attract, as {span}."
    )
    problems = json.loads(attrs.get("problems", "[]"))
    findings = [Finding(text) for text in bifurcation_findings(result.data) if text not in problems]
    lead, others = (
        Section("Equilibria", "", findings, figures[:1]),
        Section("Other states", figures=figures[1:]),
    )
    return Contents(summary, lead, [Finding(text, True) for text in problems], [others])


_BY_KIND: dict[str, Callable[[Selection, list[str] | None, bool], Contents]] = {
    "run": _of_a_sweep,
    "optimize": _of_a_search,
    "fit": _of_a_fit,
    "bifurcate": _of_a_diagram,
}


def _output_sections(result: Selection, outputs: list[str]) -> list[Section]:
    return [_output(result, name, index < MOST_PLOTTED_OUTPUTS) for index, name in enumerate(outputs)]


def _output(result: Selection, name: str, is_plotted: bool) -> Section:
    findings = [each for source in OUTPUT_FINDINGS for each in source(result, name)]
    figures = gallery.output_figures(result, name) if is_plotted else []
    tables = [summary_table(result, name), *index_tables(result, name)] if figures else []
    subtitle = (
        name if result.description(name) else plain_words(result.formula(name), result.study.specification)
    )
    return Section(
        result.heading(name), subtitle, findings, figures, [each for each in tables if each.columns], True
    )


def _split(result: Selection, section: Section, output: str) -> tuple[Section, Section]:
    """Part an output's section into the answer, with its most telling figure, and the rest.

    The answer opens with how much of a control is enough, if that is known, and names the output.
    """
    keys = [each for each in section.findings if each.is_key or each.is_caution] or section.findings
    enough = list(frontier_findings(result, output))
    telling = (
        each
        for kind in (*_LEADING_FIGURES, "")
        for each in section.figures
        if each.name.startswith(f"{output}_{kind}")
    )
    figures = [each for each in [next(telling, None)] if each]
    rest = replace(
        section,
        findings=[each for each in section.findings if each not in keys],
        figures=[each for each in section.figures if each not in figures],
    )
    first, *others = sorted(keys, key=lambda each: (each.is_caution, each not in enough))
    text = re.sub(
        r"^Its (median|mean) ", lambda found: f"The {found[1]} of {result.title(output)} ", first.text
    )
    headline = replace(first, text=re.sub("^It ", lambda _: f"{result.heading(output)} ", text))
    return Section(section.title, section.subtitle, [headline, *others], figures), rest
