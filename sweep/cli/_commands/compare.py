from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import Place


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
    from sweep.model._grammar import constant
    from sweep.policy import _compare
    from sweep.report._terminal_policy import print_comparison, print_csv

    cell = {}
    for text in baseline or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise Place("--baseline").error(f'expected NAME=VALUE, such as u1=0, not "{text}".')
        if name in cell:
            raise Place("--baseline", key=name).error("is given twice. Keep one.")
        cell[name] = constant(value, Place("--baseline", key=name))
    (print_csv if csv else print_comparison)(_compare.compare(result, outcome, cost, cell))
