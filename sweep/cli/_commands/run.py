from pathlib import Path
from typing import Annotated

import typer

from sweep.cli import _run_options as options


def run(
    study: Annotated[Path, typer.Argument(help="A study file, or a result to repeat.")],
    output: options.Output = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    strict: options.Strict = False,
) -> None:
    """Run a study and write its result. After an interruption, the same command continues."""
    client = options.client_of(scheduler, cluster)
    with options.resumable():
        from sweep._errors import printable
        from sweep.engine import _run
        from sweep.engine._outcome import is_converged
        from sweep.report._terminal.result import print_result
        from sweep.store._output import default_output

        out = default_output(study) if output is None else output
        result = _run.run(study, out, workers, client, overwrite=overwrite, progress=not quiet)
    with result:
        if not quiet:
            print_result(result)
            print(f"\nWrote {printable(str(out))}")
        raise options.exit_with(result.attrs["failed_runs"], strict and not is_converged(result))
