from pathlib import Path
from typing import Annotated

import typer

from sweep.cli._run_options import Output, Overwrite, Quiet, Scheduler, Workers, resumable


def run(
    study: Annotated[Path, typer.Argument(help="A study file, or a result to repeat.")],
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Run a study and write its result. After an interruption, the same command continues."""
    with resumable():
        from sweep._errors import printable
        from sweep.engine import _run
        from sweep.report._terminal.result import print_result
        from sweep.store._output import default_output

        out = default_output(study) if output is None else output
        result = _run.run(study, out, workers, scheduler, overwrite=overwrite, progress=not quiet)
    with result:
        if not quiet:
            print_result(result)
            print(f"\nWrote {printable(str(out))}")
        raise typer.Exit(3 if result.attrs["failed_runs"] else 0)
