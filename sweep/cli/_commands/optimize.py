from pathlib import Path
from typing import Annotated

import typer

from sweep.cli import _run_options as options


def optimize(
    study: Annotated[Path, typer.Argument(help="A study file with [policy], or a result to repeat.")],
    output: options.Output = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Find the best mix of controls, or their best schedule. After an interruption, the command continues."""
    client = options.client_of(scheduler, cluster)
    with options.resumable():
        from sweep.policy import _optimize
        from sweep.policy._findings import has_shortcomings
        from sweep.report._terminal.policy import print_policy
        from sweep.report._terminal.text import print_line
        from sweep.store._output import default_output

        out = default_output(study) if output is None else output
        result = _optimize.optimize(study, out, workers, client, overwrite=overwrite, progress=not quiet)
    if not quiet:
        print_policy(result, with_cautions=False)
        print_line()
        print_line(f"Wrote {out}")
    raise options.exit_with(result.attrs["failed_runs"], strict and has_shortcomings(result))
