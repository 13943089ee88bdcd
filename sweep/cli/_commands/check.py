from pathlib import Path
from typing import Annotated

import typer


def check(
    study: Annotated[Path, typer.Argument(help="A study file, or a result to repeat.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Where the result would go. Default: results/STUDY.nc."
        ),
    ] = None,
    time: Annotated[
        bool, typer.Option(help="Compile the model, and time a few runs to estimate the whole.")
    ] = True,
) -> None:
    """Validate a study, and report its runs and the bytes, memory and time it needs. Nothing is written."""
    from sweep.engine._run import load_study
    from sweep.report._terminal.check import print_check
    from sweep.store._output import default_output, real_path

    print_check(load_study(study), real_path(output or default_output(study)), time)
