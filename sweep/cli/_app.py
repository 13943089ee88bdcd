"""The `sweep` command: its subcommands, and how errors and warnings reach the terminal."""

import atexit
import gc
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from sweep._errors import InputError, RunError, SweepWarning
from sweep._version import __version__
from sweep.cli import _commands

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for _module in pkgutil.iter_modules(_commands.__path__):
    # Its limits may be negative numbers, which would otherwise be read as options.
    _settings = {"ignore_unknown_options": _module.name == "bifurcate"}
    app.command(_module.name.removesuffix("_"), context_settings=_settings)(
        getattr(import_module(f"{_commands.__name__}.{_module.name}"), _module.name)
    )


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"episweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Parameter sweeps and sensitivity analysis for ODE epidemic models."""


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # In a process of our own, collecting among the imported libraries' objects only wastes time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, SweepWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_other(message, category, *rest, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            app(arguments, prog_name="sweep")
        except (InputError, RunError) as error:
            print(error, file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
