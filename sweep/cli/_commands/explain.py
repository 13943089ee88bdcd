from typing import Annotated

import typer

from sweep._errors import Place, printable
from sweep.cli._result_options import ResultFile, option_entries, positions


def explain(
    result: ResultFile,
    condition: Annotated[
        str | None, typer.Argument(help='A condition on the outputs, such as "R0 > 1".')
    ] = None,
    best: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=VALUE]", help="Ask where this scenario or cell is the best option."),
    ] = None,
    price: Annotated[
        list[str] | None, typer.Option(metavar="P", help="For --best: what averting one unit is worth.")
    ] = None,
    outcome: Annotated[
        str | None, typer.Option(metavar="OUTPUT", help="For --best: the output to reduce.")
    ] = None,
    cost: Annotated[str | None, typer.Option(metavar="OUTPUT", help="For --best: the cost.")] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Keep to a scenario or a grid value.")
    ] = None,
) -> None:
    """Find the ranges of a few inputs in which a condition holds, or an option is the best."""
    from sweep.policy._explaining import explain as explaining

    if price and len(price) > 1:
        raise Place("--price").error("is given twice. Ask for one price at a time.")
    found = explaining.explain(
        result,
        condition,
        best=option_entries(best, "--best") if best else None,
        price=price[0] if price else None,
        outcome=outcome,
        cost=cost,
        at=positions(at),
    )
    print(printable(found.attrs["sentence"]))
