"""The arguments with which a command names a result and picks a part of it."""

from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import Place

ResultFile = Annotated[Path, typer.Argument(help="A result file.")]
At = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="Keep to a scenario, a label, or the nearest grid value, time or date."
    ),
]
Only = Annotated[list[str] | None, typer.Option(metavar="OUTPUT", help="Keep to this output. Repeatable.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a file that holds something else.")]


def positions(texts: list[str] | None, option: str = "--at") -> dict[str, str]:
    values = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise Place(option).error(f'expected NAME=VALUE, such as u1=0.3, not "{text}".')
        if name in values:
            raise Place(option, key=name).error("is given twice. Keep one.")
        values[name] = value
    return values
