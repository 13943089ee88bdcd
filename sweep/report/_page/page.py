"""sweep.write_report: a result as one HTML file that needs no network, scripts or Python."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import xarray as xr
from markupsafe import Markup

from sweep._files import replacing
from sweep.report._course.exhibits import curve_figures, diagram_figures
from sweep.report._destination import destination
from sweep.report._findings.advice import comparison_findings, comparison_of, frontier_findings
from sweep.report._findings.drivers import driver_findings
from sweep.report._findings.overview import overall_findings, summary
from sweep.report._findings.values import value_findings
from sweep.report._findings.wording import by_scope
from sweep.report._fit.sections import fit_sections
from sweep.report._page.equations import equations_of
from sweep.report._page.inputs import input_tables, repetition, specification_of
from sweep.report._page.section import Section
from sweep.report._page.tables import output_tables, policy_tables
from sweep.report._plots.files import rendered
from sweep.report._plots.gallery import Exhibit, branch_figures, output_figures, policy_figures
from sweep.report._selection import At, Result, Selection, selected

_MARK = b'<meta name="generator" content="episweep'
_MOST_OUTPUTS = 40
_MOST_PLOTTED_OUTPUTS = 12
_FONTS = "-apple-system, 'Segoe UI', Roboto, Arial, sans-serif"
# Control characters, halves of surrogate pairs, and overrides of the direction of writing.
_UNSHOWABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def write_report(
    result: Result,
    out: str | os.PathLike[str],
    *,
    only: str | Sequence[str] | None = None,
    at: At = None,
    overwrite: bool = False,
) -> Path:
    """Write the findings, figures, equations and inputs of a result as one HTML file, and return its path.

    Args:
        result: A result of `run`, `fit`, `optimize` or `bifurcate`, or its path.
        only: The outputs to report. By default all.
        at: Values to which grid keys, or "time", are fixed. Each picks the nearest that was run.
        overwrite: Replace a file that is not a report.
    """
    path = destination(out, (".html", ".htm"), _MARK, overwrite)
    with selected(result, at) as selection:
        text = _template().render(_content(selection, selection.only(only), with_policy=not only))
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
    return path


def _content(result: Selection, outputs: list[str], with_policy: bool) -> dict[str, Any]:
    comparison = comparison_of(result) if with_policy else None
    sections = fit_sections(result) if result.kind == "fit" else [_overall(result, comparison)]
    sections.insert(0, Section("Epidemic curve", figures=curve_figures(result)))
    sections += [
        _output(result, name, i < _MOST_PLOTTED_OUTPUTS) for i, name in enumerate(outputs[:_MOST_OUTPUTS])
    ]
    spec = specification_of(result)
    return {
        "title": result.data.attrs["title"],
        "source": result.data.attrs["source"],
        "summary": summary(result),
        "overall": list(overall_findings(result)),
        "sections": sections,
        "parts": _pooled([each for each in sections if each.figures or each.tables]),
        "left_out": _left_out(len(outputs)),
        "model": spec,
        "diagrams": diagram_figures(result),
        "equations": equations_of(spec),
        "inputs": input_tables(result),
        "repetition": repetition(result),
    }


def _overall(result: Selection, comparison: xr.Dataset | None) -> Section:
    if result.kind == "bifurcate":
        return Section("Equilibria", figures=branch_figures(result))
    findings = [] if comparison is None else list(comparison_findings(comparison))
    return Section(
        "Policy", "", findings, policy_figures(result, comparison), policy_tables(result, comparison)
    )


def _output(result: Selection, name: str, is_plotted: bool) -> Section:
    findings = [
        *value_findings(result, name),
        *frontier_findings(result, name),
        *driver_findings(result, name),
    ]
    formula, figures = result.formula(name), output_figures(result, name) if is_plotted else []
    tables = output_tables(result, name) if figures else []
    return Section(name, "" if formula == name else formula, findings, figures, tables, True)


def _pooled(sections: list[Section]) -> list[Section]:
    """Outputs with one figure each share a section, so that no row stays half empty."""
    lone = [each for each in sections if each.hides_tables and len(each.figures) == 1]
    if len(lone) < 2:
        return sections
    others = [each for each in sections if each not in lone]
    title = "Other outputs" if any(each.hides_tables for each in others) else "Outputs"
    figures, tables = [each.figures[0] for each in lone], [table for each in lone for table in each.tables]
    return [*others, Section(title, figures=figures, tables=tables, hides_tables=True)]


def _left_out(count: int) -> str:
    if count <= _MOST_PLOTTED_OUTPUTS:
        return ""
    findings = f"the findings cover the first {_MOST_OUTPUTS} and " if count > _MOST_OUTPUTS else ""
    return (
        f"Of the {count} outputs, {findings}the figures cover the first {_MOST_PLOTTED_OUTPUTS}. "
        "`sweep report --only OUTPUT` reports any other."
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=_showable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"picture": _picture, "by_scope": by_scope, "unbroken": _unbroken}
    return environment.get_template("page.html")


def _showable(value: Any) -> Any:
    return _UNSHOWABLE.sub("\ufffd", value) if type(value) is str else value


def _unbroken(sentence: str) -> str:
    return sentence.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")


def _picture(figure: Exhibit) -> Markup:
    """As the address of an image, where an SVG can neither run scripts nor clash with another's ids."""
    svg = rendered(figure.draw, "svg").decode()
    svg = re.sub(r"(?s)<metadata>.*?</metadata>", "", svg[svg.index("<svg") :])
    svg = re.sub(r"<[^>]+>", lambda tag: _shortened(tag[0]), re.sub(r">\s*\n\s*<", "><", svg))
    return Markup(f"data:image/svg+xml,{quote(svg, safe=' /:=;,()+-')}")


def _shortened(tag: str) -> str:
    """Text takes the page's fonts, which are no wider than the one that the layout allowed for."""
    tag = re.sub(r"""font-family: [^;"]*""", f"font-family: {_FONTS}", tag)
    return re.sub(
        r' d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", re.sub(r"\s+", " ", path[0])), tag
    )
