import sys
from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import Place
from sweep.cli._result_options import At, Only, Overwrite, ResultFile, positions


def export(
    result: ResultFile,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .csv or .csv.gz for a table, or - to print it; a .png, .svg, .pdf or folder for figures.",
        ),
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="runs (the default), series, summaries, indices, policy, predictions or branches.",
        ),
    ] = None,
    figure: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Write this figure. Repeatable. Default: all.")
    ] = None,
    format: Annotated[
        str | None,
        typer.Option("--format", metavar="KIND", help="For a folder: png (the default), svg or pdf."),
    ] = None,
    at: At = None,
    only: Only = None,
    overwrite: Overwrite = False,
    listing: Annotated[bool, typer.Option("--list", help="Name this result's tables and figures.")] = False,
) -> None:
    """Write a table of a result as tidy CSV, or its figures as PNG, SVG or PDF."""
    from sweep.report._export.csv_file import SUFFIXES, write_csv
    from sweep.report._terminal.text import print_line

    if listing:
        return _list(result, positions(at), only)
    if not output:
        raise Place("--output").error(
            "is missing. Give -o FILE.csv, a figure's file or a folder; or see --list."
        )
    if output == "-" or output.lower().endswith(SUFFIXES):
        if figure or format:
            raise Place(output).error("is a table. For figures, give a .png, .svg or .pdf, or a folder.")
        out = sys.stdout if output == "-" else output
        write_csv(result, out, table, only=only, at=positions(at), overwrite=overwrite)
        written = [] if output == "-" else [Path(output)]
    elif table:
        raise Place(output).error("cannot hold a table. Name a file that ends in .csv.")
    else:
        from sweep.report._export.figures import write_figures

        written = write_figures(
            result, output, figure, format=format, only=only, at=positions(at), overwrite=overwrite
        )
    for path in written:
        print_line(f"Wrote {path}")


def _list(result: Path, at: dict[str, str], only: list[str] | None) -> None:
    from sweep.report._export.figures import figures_of
    from sweep.report._export.tables import tables_of
    from sweep.report._selection import selected
    from sweep.report._terminal.text import print_line

    with selected(result, at) as selection:
        for name in tables_of(selection, selection.only(only)):
            print_line(f"--table {name}")
        for figure in figures_of(selection, only):
            print_line(f"--figure {figure.name}")
