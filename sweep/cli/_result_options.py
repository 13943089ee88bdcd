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


def option_entries(texts: list[str], flag: str) -> dict[str, str] | str:
    """Read the name of a scenario, or the values of the keys that make a cell."""
    if len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    entries = {}
    for text in texts:
        name, _, value = (
            part.strip() for part in (text if "=" in text else f"scenario={text}").partition("=")
        )
        if not (name and value):
            raise Place(flag).error(f'expected a scenario or NAME=VALUE, such as u1=0, not "{text}".')
        if name in entries:
            raise Place(flag, key=name).error("is given twice. Keep one.")
        entries[name] = value
    return entries
