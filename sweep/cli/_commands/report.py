from typing import Annotated

import typer

from sweep.cli._result_options import At, Only, Overwrite, ResultFile, positions


def report(
    result: ResultFile,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="The page. Default: a .html beside the result."),
    ] = None,
    at: At = None,
    only: Only = None,
    brief: Annotated[bool, typer.Option("--brief", help="Only the answer, to print on one page.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a result's findings, figures, equations and inputs as one HTML file that needs no network."""
    from sweep.report._page.page import write_report
    from sweep.report._terminal.text import print_line

    out = result.parent / f"{result.stem}{'-brief' * brief}.html" if output is None else output
    written = write_report(result, out, only=only, at=positions(at), brief=brief, overwrite=overwrite)
    print_line(f"Wrote {written}")
