"""The `sweep` command: its subcommands, and how errors and warnings reach the terminal."""

import atexit
import gc
import io
import os
import pkgutil
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from typing import Annotated, Any

import typer

from kernels import waiting
from sweep._errors import InputError, RunError, SweepWarning
from sweep._version import __version__
from sweep.cli import _commands
from sweep.cli._compiling import CompileNotice

_after_a_failure = threading.Event()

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
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, SweepWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_other(message, category, *rest, **more)

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack the letters of a path
    with warnings.catch_warnings(), _own_process() if arguments is None else nullcontext():
        warnings.showwarning = show
        try:
            app(arguments, prog_name="sweep")
        except (InputError, RunError, waiting.CompilerDisabledError) as error:
            print(error, file=sys.stderr)
            if isinstance(error, RunError) and arguments is None:
                _after_a_failure.set()
            sys.exit(1 if isinstance(error, RunError) else 2)
        except MemoryError:
            print("out of memory. Use fewer --workers, times or outputs, or allow more.", file=sys.stderr)
            sys.exit(1)


@contextmanager
def _own_process() -> Iterator[None]:
    # Collecting among the imported libraries' objects only wastes time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    atexit.register(_leave_the_compiler)
    atexit.register(_leave_half_written_files)
    try:
        with waiting.watched_by(CompileNotice()):
            yield
    finally:
        waiting.interrupt()


def _leave_half_written_files() -> None:
    """Older HDF5 libraries crash at exit on a file that they could not finish."""
    if _after_a_failure.is_set():
        sys.stdout.flush()
        os._exit(1)


def _leave_the_compiler() -> None:
    """After Ctrl-C the compiler may still be at work, and would crash if Python shut down around it."""
    if waiting.is_compiling():
        sys.stdout.flush()
        os._exit(130)
