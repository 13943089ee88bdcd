import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from sweep._errors import printable
from sweep.cli._new_file import check_new_file


def init(
    model: Annotated[str, typer.Argument(help="A built-in model, or a model file.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The study file. Default: print it.")
    ] = None,
    preset: Annotated[str | None, typer.Option(metavar="P", help="A preset of the model.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
) -> None:
    """Write a commented study that runs as it is."""
    from sweep._files import replacing
    from sweep.language._load import built_in_names, model_path
    from sweep.model._model import load_model
    from sweep.study._template import first_study

    loaded = load_model(model, preset)
    if output is not None:
        check_new_file(output, model_path(model), overwrite)
    folder = output.parent if output else Path()
    text = first_study(loaded, model if model in built_in_names() else _seen_from(folder, model_path(model)))
    if output is None:
        print(text, end="")
        return
    with replacing(output.resolve()) as draft:
        draft.write_text(text, encoding="utf-8")
    print(printable(f"Wrote {output}. Next: sweep run {shlex.quote(str(output))}"))


def _seen_from(folder: Path, model: Path) -> str:
    """Paths in a study are relative to it. One without a suffix gets ./ to tell it from a built-in name."""
    try:
        path = Path(os.path.relpath(model.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return model.resolve().as_posix()
    return path if model.suffix else f"./{path}"
