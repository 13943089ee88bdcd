from pathlib import Path
from typing import Annotated

import typer

from sweep.cli._run_options import Output, Overwrite, Quiet, Scheduler, Strict, Workers, exit_with, resumable


def optimize(
    study: Annotated[Path, typer.Argument(help="A study file with [policy], or a result to repeat.")],
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    strict: Strict = False,
) -> None:
    """Find the best mix of controls, or their best schedule. After an interruption, the command continues."""
    with resumable():
        from sweep.policy import _optimize
        from sweep.report._terminal.policy import print_policy
        from sweep.report._terminal.text import print_line
        from sweep.store._output import default_output

        out = default_output(study) if output is None else output
        result = _optimize.optimize(study, out, workers, scheduler, overwrite=overwrite, progress=not quiet)
    if not quiet:
        print_policy(result, with_cautions=False)
        print_line()
        print_line(f"Wrote {out}")
    raise exit_with(result.attrs["failed_runs"], strict and bool(result["search_status"]))
