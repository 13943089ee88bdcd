"""Figures as PNG, SVG and PDF."""

import io
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from sweep._errors import SweepWarning
from sweep._files import replacing
from sweep.report._destination import destination
from sweep.report._plots.canvas import off_screen
from sweep.report._section import Drawing

SUFFIXES = (".png", ".svg", ".pdf")
_MARK = "episweep figure"
# Without dates, so that the same result gives the same bytes.
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": _MARK},
    "svg": {"Creator": _MARK, "Date": None},
    "pdf": {"Creator": _MARK, "CreationDate": None},
}
_DPI = 200


def check_figure_path(out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    return destination(out, SUFFIXES, _MARK.encode(), overwrite)


def save_figure(draw: Drawing, out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    path = check_figure_path(out, overwrite)
    content = rendered(draw, path.name[-3:].lower())
    with replacing(path) as partial:
        partial.write_bytes(content)
    return path


def save_pages(drawings: Iterable[Drawing], out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """One PDF, with a figure on each page."""
    from matplotlib.backends.backend_pdf import PdfPages

    path = check_figure_path(out, overwrite)
    with replacing(path) as partial, _drawing("pdf"), PdfPages(partial, metadata=_METADATA["pdf"]) as pages:
        for draw in drawings:
            _save(draw, pages, "pdf")
    return path


def rendered(draw: Drawing, kind: str) -> bytes:
    with _drawing(kind), io.BytesIO() as file:
        _save(draw, file, kind)
        return file.getvalue()


def _save(draw: Drawing, file: Any, kind: str) -> None:
    """The picture grows beyond the figure if a label would otherwise be cut."""
    figure = np.ravel(draw())[0].figure  # type: ignore[arg-type]
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine("none")
    box = Bbox.union([figure.bbox_inches, figure.get_tightbbox()]).padded(0.04)
    figure.savefig(file, format=kind, dpi=_DPI, bbox_inches=box, metadata=_METADATA[kind])


@contextmanager
def _drawing(kind: str) -> Iterator[None]:
    """matplotlib warns once for each letter that its font lacks. SVG leaves the letters to the viewer."""
    with off_screen(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")
        yield
    others = [each for each in caught if "missing from" not in str(each.message)]
    if kind != "svg" and len(others) < len(caught):
        message = (
            "the font of the figures lacks some letters of their labels. SVG files and reports show them."
        )
        warnings.warn(message, SweepWarning, stacklevel=2)
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
