import shlex
from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import printable
from sweep.cli._new_file import check_new_file


def import_(
    sbml: Annotated[Path, typer.Argument(help="An SBML file of level 2 or 3.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The model file. Default: print it.")
    ] = None,
    infected: Annotated[
        list[str] | None, typer.Option(metavar="E,I", help="The infected states, which R0 needs.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
) -> None:
    """Write an SBML model as a model file that can be read and edited."""
    from sweep._errors import InputError
    from sweep._files import replacing
    from sweep.language._sbml.writing import model_text
    from sweep.model._model import model_from_text
    from sweep.report._terminal.text import print_line

    names = [name for each in infected or () for name in each.replace(",", " ").split()]
    text = model_text(sbml.expanduser(), names)
    model = model_from_text(text, str(sbml))
    if output is None:
        print(text, end="")
        return
    check_new_file(output, sbml.expanduser(), overwrite)
    with replacing(output.resolve()) as draft:
        draft.write_text(text, encoding="utf-8")
    print_line(f"Wrote {output}. Next: sweep init {shlex.quote(str(output))}")
    if names:
        try:
            r0 = model.r0()
        except InputError as error:
            print_line(printable(f"It has no R0 as it stands: {error}"))
        else:
            meaning = r0["status"].attrs["flag_meanings"].split()[int(r0["status"].item())]
            print_line(
                f"R0 = {r0.item():.6g}" if meaning == "ok" else f"R0 failed with the status {meaning}."
            )
