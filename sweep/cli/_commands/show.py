from typing import Annotated

import typer

from sweep._errors import Place
from sweep.cli._result_options import At, Only, ResultFile, positions


def show(
    result: ResultFile,
    at: At = None,
    only: Only = None,
    findings: Annotated[
        bool, typer.Option("--findings", help="Print the main findings instead, on one screen.")
    ] = False,
) -> None:
    """Print the summaries and indices of a stored result."""
    from sweep.report._terminal.result import print_result
    from sweep.store._stored import open_result, reading

    if findings:
        from sweep.report._selection import selected
        from sweep.report._terminal.findings import print_findings

        with selected(result, positions(at)) as selection:
            return print_findings(selection, selection.only(only) if only else None)
    with open_result(result) as dataset, reading(dataset):
        kind = dataset.attrs.get("kind")
        if kind != "run" and (only or (at and kind != "optimize")):
            raise Place(str(result)).error("--at and --only are for results of `sweep run`. Leave them out.")
        if kind == "optimize":
            from sweep.report._terminal.policy import print_policy

            print_policy(dataset, at=positions(at))
        elif kind == "fit":
            from sweep.report._terminal.fit import print_fit

            print_fit(dataset)
        elif kind == "bifurcate":
            from sweep.report._terminal.bifurcation import print_bifurcation

            print_bifurcation(dataset)
        else:
            print_result(dataset, positions(at), only or ())
