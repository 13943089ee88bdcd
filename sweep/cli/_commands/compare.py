from pathlib import Path
from typing import Annotated

import typer

from sweep.cli._result_options import option_entries


def compare(
    result: Annotated[Path, typer.Argument(help="A result of `sweep run` with scenarios or a grid.")],
    outcome: Annotated[str | None, typer.Option(metavar="OUTPUT", help="The output to reduce.")] = None,
    cost: Annotated[
        str | None, typer.Option(metavar="OUTPUT", help="The output that holds the cost.")
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=VALUE]",
            help="The scenario or cell to compare with. Repeat it for each control.",
        ),
    ] = None,
    price: Annotated[
        list[str] | None,
        typer.Option(
            metavar="P",
            help="What averting one unit of the outcome is worth. Repeat it to compare at several prices.",
        ),
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print every variable of every cell as CSV.")] = False,
) -> None:
    """Compare each scenario or grid cell with a baseline: cases averted, and whether it is worth the cost.

    Options that are left out come from the study's [compare] table.
    """
    from sweep.policy._comparing.compare import compare as compared
    from sweep.report._terminal.policy import print_comparison, print_csv

    prices = price[0] if price and len(price) == 1 else price or None
    comparison = compared(result, outcome, cost, option_entries(baseline or [], "--baseline"), price=prices)
    (print_csv if csv else print_comparison)(comparison)
