from pathlib import Path
from typing import Annotated

import typer


def frontier(
    result: Annotated[Path, typer.Argument(help="A result of `sweep run` with a grid of controls.")],
    of: Annotated[
        str | None,
        typer.Option(metavar="OUTPUT", help="The output to hold down. Default: the first threshold's."),
    ] = None,
    level: Annotated[
        float | None,
        typer.Option(metavar="X", help="The level to stay under. Default: its lowest threshold."),
    ] = None,
    probability: Annotated[float, typer.Option(metavar="P", help="The probability to reach.")] = 0.95,
    along: Annotated[
        str | None, typer.Option(metavar="KEY", help="The grid key to solve for. Default: the last.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print every row as CSV.")] = False,
) -> None:
    """Find how much of a control holds an output under a level with a chosen probability."""
    from sweep.policy import _frontier
    from sweep.report._terminal.policy import print_csv, print_frontier

    (print_csv if csv else print_frontier)(_frontier.frontier(result, of, level, probability, along))
