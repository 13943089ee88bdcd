from pathlib import Path
from typing import Annotated

import typer

from sweep.cli._run_options import Output, Overwrite, Quiet, Scheduler, Strict, Workers, exit_with, resumable


def fit(
    study: Annotated[Path, typer.Argument(help="A study file with [observations], or a result to repeat.")],
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    strict: Strict = False,
) -> None:
    """Fit a study to its observations. After an interruption, the same command continues."""
    with resumable():
        from sweep.fitting import _fit
        from sweep.report._terminal.fit import print_fit
        from sweep.report._terminal.text import print_line
        from sweep.store._output import default_output

        out = default_output(study) if output is None else output
        result = _fit.fit(study, out, workers, scheduler, overwrite=overwrite, progress=not quiet)
    if not quiet:
        print_fit(result, with_cautions=False)
        print_line()
        print_line(f"Wrote {out}")
    raise exit_with(result.attrs["failed_runs"], strict and bool(result["fit_status"]))
