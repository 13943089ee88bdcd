"""sweep.write_report: a result as one HTML file that needs no network, scripts or Python."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from sweep._files import replacing
from sweep.report._course.exhibits import diagram_figures
from sweep.report._destination import destination
from sweep.report._page.contents import MOST_OUTPUTS, MOST_PLOTTED_OUTPUTS, contents_of
from sweep.report._page.equations import equations_of
from sweep.report._page.inputs import input_tables, repetition, specification_of
from sweep.report._plots.files import rendered
from sweep.report._section import Exhibit, by_scope
from sweep.report._selection import At, Result, Selection, selected

_MARK = b'<meta name="generator" content="episweep'
_FONTS = "-apple-system, 'Segoe UI', Roboto, Arial, sans-serif"
# Control characters, halves of surrogate pairs, and overrides of the direction of writing.
_UNSHOWABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def write_report(
    result: Result,
    out: str | os.PathLike[str],
    *,
    only: str | Sequence[str] | None = None,
    at: At = None,
    brief: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the findings, figures, equations and inputs of a result as one HTML file, and return its path.

    Args:
        result: A result of `run`, `fit`, `optimize` or `bifurcate`, or its path.
        only: The outputs to report. By default all.
        at: Values to which grid keys, or "time", are fixed. Each picks the nearest that was run.
        brief: Write only the answer, with its cautions, figure and table, to print on one page.
        overwrite: Replace a file that is not a report.
    """
    path = destination(out, (".html", ".htm"), _MARK, overwrite)
    with selected(result, at) as selection:
        text = _template().render(_content(selection, selection.only(only) if only else None, brief))
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
    return path


def _content(result: Selection, only: list[str] | None, is_brief: bool) -> dict[str, Any]:
    attrs = result.data.attrs
    content = {"title": attrs["title"], "source": attrs["source"], "is_brief": is_brief}
    content["contents"] = contents_of(result, only, is_brief)
    if is_brief:
        return content
    spec = specification_of(result)
    return content | {
        "left_out": _left_out(len(only or result.outputs)),
        "model": spec,
        "diagrams": diagram_figures(result),
        "equations": equations_of(spec),
        "inputs": input_tables(result),
        "repetition": repetition(result),
    }


def _left_out(count: int) -> str:
    if count <= MOST_PLOTTED_OUTPUTS:
        return ""
    findings = f"the findings cover the first {MOST_OUTPUTS} and " if count > MOST_OUTPUTS else ""
    return (
        f"Of the {count} outputs, {findings}the figures cover the first {MOST_PLOTTED_OUTPUTS}. "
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
    """Embed a figure as an image, in which an SVG can neither run scripts nor clash with another's ids."""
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
