"""sweep.write_figures: the figures of a report as files."""

import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from sweep._errors import Place, suggest
from sweep.report._course.exhibits import diagram_figures
from sweep.report._page.contents import contents_of
from sweep.report._plots.files import SUFFIXES, check_figure_path, save_figure, save_pages
from sweep.report._plots.gallery import branch_figures, output_figures
from sweep.report._section import Exhibit
from sweep.report._selection import At, Result, Selection, selected


def write_figures(
    result: Result,
    out: str | os.PathLike[str],
    figures: str | Sequence[str] | None = None,
    *,
    format: str | None = None,
    only: str | Sequence[str] | None = None,
    at: At = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write the figures that fit a result, and return the paths of the files.

    Args:
        out: A folder; a .png or .svg file for one figure; or a .pdf file, which gets a page for each.
        figures: Their names, such as "R0_map". By default all.
        format: For a folder: "png" (the default), "svg" or "pdf".
        only: Keep to the figures of these outputs.
        at: Values to which grid keys, or "time", are fixed. Each picks the nearest that was run.
        overwrite: Replace files that are not figures of episweep.
    """
    place, path = Place(os.fspath(out)), Path(out).expanduser()
    is_file = path.name.lower().endswith(SUFFIXES) and not os.path.isdir(path)
    suffix = _suffix(path, is_file, format, place)
    with selected(result, at) as selection:
        chosen = _chosen(selection, [figures] if isinstance(figures, str) else figures or (), only)
        if is_file and suffix == ".pdf":
            return [save_pages([each.draw for each in chosen], out, overwrite)]
        if is_file and len(chosen) > 1:
            names = suggest("", [each.name for each in chosen])
            raise place.error(f"holds one figure. Name it with --figure, or give a folder or a .pdf. {names}")
        paths = [path] if is_file else [path / f"{name}{suffix}" for name in _file_names(chosen)]
        for each in paths:
            check_figure_path(each, overwrite)
        return [save_figure(figure.draw, each, overwrite) for figure, each in zip(chosen, paths, strict=True)]


def figures_of(result: Selection, only: str | Sequence[str] | None) -> list[Exhibit]:
    """The figures of the report, and those of any outputs or states that it has no room for."""
    by_output = [figure for name in result.only(only) for figure in output_figures(result, name)]
    if only:
        return by_output
    if not result.has_study:
        return branch_figures(result, most=None)
    contents = contents_of(result)
    shown = [figure for section in (contents.answer, *contents.sections) for figure in section.figures]
    return list({each.name: each for each in (*shown, *by_output, *diagram_figures(result))}.values())


def _chosen(result: Selection, names: Sequence[str], only: str | Sequence[str] | None) -> list[Exhibit]:
    # A comparison reads every run, so it is made only if it may be wanted.
    known = {each.name: each for each in figures_of(result, only or result.outputs)} if names else {}
    if not names or not known.keys() >= set(names):
        known = {each.name: each for each in figures_of(result, only)}
    if not known:
        raise result.error("there is nothing to plot in single values. Add a sample, a [grid] or a series.")
    for name in names:
        if name not in known:
            raise result.error(f'there is no figure "{name}". {suggest(name, known)}')
    return [known[name] for name in dict.fromkeys(names or known)]


def _suffix(path: Path, is_file: bool, format: str | None, place: Place) -> str:
    wanted = format and f".{format.lower().lstrip('.')}"
    if wanted and wanted not in SUFFIXES:
        raise Place("--format").error(f'"{format}" is not a format of figures. Choose png, svg or pdf.')
    if is_file and wanted not in (None, path.name[-4:].lower()):
        raise place.error(f'does not end in "{wanted}". Leave out --format, which is for a folder.')
    if not is_file and path.suffix and not (os.path.isdir(path) or place.file.endswith(("/", os.sep))):
        raise place.error("has an unknown ending. Use .csv, .png, .svg or .pdf, or end a folder with /.")
    return path.name[-4:].lower() if is_file else wanted or ".png"


def _file_names(figures: list[Exhibit]) -> list[str]:
    """Keep the names apart even where the file system ignores case, as for outputs S and s."""
    names: dict[str, str] = {}
    for figure in figures:
        name = figure.name if figure.name.isidentifier() else quote(figure.name, safe="")
        while name.casefold() in names:
            name += "_"
        names[name.casefold()] = name
    return list(names.values())
