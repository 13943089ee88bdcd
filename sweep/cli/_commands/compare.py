from pathlib import Path
from typing import Annotated

import typer

from sweep.cli._result_options import positions


def compare(
    result: Annotated[Path, typer.Argument(help="A result of `sweep run` with a grid of controls.")],
    outcome: Annotated[str | None, typer.Option(metavar="OUTPUT", help="The output to reduce.")] = None,
    cost: Annotated[
        str | None, typer.Option(metavar="OUTPUT", help="The output that holds the cost.")
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="The cell to compare with. Repeat it for each control."),
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print every variable of every cell as CSV.")] = False,
) -> None:
    """Compare each grid cell with a baseline: cases averted, cost-effectiveness and the Pareto front.

    Options that are left out come from the study's [compare] table.
    """
    from sweep.policy import _compare
    from sweep.report._terminal.policy import print_comparison, print_csv

    cell = positions(baseline, "--baseline")
    (print_csv if csv else print_comparison)(_compare.compare(result, outcome, cost, cell))
