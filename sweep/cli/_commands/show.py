from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import Place


def show(
    result: Annotated[Path, typer.Argument(help="A result file.")],
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Show the nearest value of a grid key, or of time. Repeatable."
        ),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="OUTPUT", help="Show just this output. Repeatable.")
    ] = None,
) -> None:
    """Print the summaries and indices of a stored result."""
    from sweep.engine._stored import open_result, reading
    from sweep.report._terminal import print_result

    positions = dict(_position(text) for text in at or ())
    with open_result(result) as dataset, reading(dataset):
        kind = dataset.attrs.get("kind")
        if kind != "run" and (at or only):
            raise Place(str(result)).error("--at and --only are for results of `sweep run`. Leave them out.")
        if kind == "optimize":
            from sweep.report._terminal_policy import print_policy

            print_policy(dataset)
        elif kind == "bifurcate":
            from sweep.report._bifurcation import print_bifurcation

            print_bifurcation(dataset)
        else:
            print_result(dataset, positions, only or ())


def _position(text: str) -> tuple[str, float]:
    from sweep.model._grammar import constant

    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise Place("--at").error(f'expected NAME=VALUE, such as u1=0.3, not "{text}".')
    return name, constant(value, Place("--at", key=name))
