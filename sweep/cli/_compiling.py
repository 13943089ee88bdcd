"""Shows on standard error that a command is compiling."""

import sys
import time
from contextlib import suppress

_SECONDS_ON_A_TERMINAL, _SECONDS_IN_A_LOG = 0.5, 3.0


class CompileNotice:
    """A terminal gets a clock that is wiped afterwards. A log gets lines at growing intervals."""

    def __init__(self) -> None:
        self._is_live = sys.stderr.isatty()
        self._due = _SECONDS_ON_A_TERMINAL if self._is_live else _SECONDS_IN_A_LOG
        self._began: float | None = None
        self._shown = ""

    def __call__(self, is_compiling: bool) -> None:
        self._began = self._began or time.monotonic()
        seconds = time.monotonic() - self._began
        if is_compiling and seconds >= self._due:
            text = f"compiling the model, which is done only once: {seconds:.0f} s"
            if self._is_live:
                self._replace_line(text)
            else:
                self._due = 3 * seconds
                _write(f"{text}\n")
        elif not is_compiling:
            self._replace_line("")

    def _replace_line(self, text: str) -> None:
        if text != self._shown:
            _write(f"\r{text:{len(self._shown)}}\r")
            self._shown = text


def _write(text: str) -> None:
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)
