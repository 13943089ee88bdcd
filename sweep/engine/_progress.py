"""Progress on standard error: a bar on a terminal, and occasional plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kernels.waiting import watched_by
from sweep._errors import printable

_SECONDS_BEFORE_FIRST_LINE = 10.0
_MOST_SECONDS_BETWEEN_LINES = 300.0


class Progress:
    """Counts runs, and shows nothing but notes."""

    _wanted = False

    def __init__(self) -> None:
        self._total = self._done = self._computed = 0
        self._started = time.monotonic()

    def expect(self, total: int) -> None:
        if not self._computed:
            self._started = time.monotonic()
        self._total = total
        self._show()

    def advance(self, runs: int, reused: bool = False) -> None:
        self._done += runs
        self._computed += 0 if reused else runs
        self._show()

    def note(self, text: str) -> None:
        # A log that can no longer be written is no reason to end a run.
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)

    def detail(self, text: str) -> None:
        """A note for those who asked for progress."""
        if self._wanted:
            self.note(text)

    def report(self, text: str) -> None:
        """Show how far work of unknown length has come."""

    def _show(self) -> None:
        pass

    def _pace(self) -> str:
        if not self._computed:
            return ""
        rate = self._computed / max(time.monotonic() - self._started, 1e-6)
        return f"{rate:,.0f} runs/s, {duration((self._total - self._done) / rate)} left"


class LogProgress(Progress):
    """Lines come at growing intervals, so that a run of days still has a short log."""

    _wanted = True

    def __init__(self) -> None:
        super().__init__()
        self._interval = _SECONDS_BEFORE_FIRST_LINE
        self._shown = time.monotonic()

    def _show(self) -> None:
        if self._computed:
            self.report(
                f"{self._done:,} of {self._total:,} runs ({self._done / self._total:.0%}), {self._pace()}"
            )

    def report(self, text: str) -> None:
        if time.monotonic() - self._shown >= self._interval:
            self.note(text)
            self._shown = time.monotonic()
            self._interval = min(1.5 * self._interval, _MOST_SECONDS_BETWEEN_LINES)


class BarProgress(Progress):
    _wanted = True

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self.bar = progress.Progress(
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.description}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._task = self.bar.add_task("compiling", total=None)

    def note(self, text: str) -> None:
        self.bar.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    def report(self, text: str) -> None:
        self.bar.update(self._task, total=None, description=text)

    def show_compiling(self, is_compiling: bool) -> None:
        seconds = time.monotonic() - self._started
        self.bar.update(self._task, description=f"compiling, {seconds:.0f} s" if is_compiling else "")

    def _show(self) -> None:
        text = ", ".join(filter(None, [f"{self._total:,} runs", self._pace()]))
        self.bar.update(self._task, total=self._total, completed=self._done, description=text)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[Progress]:
    if wanted and sys.stderr.isatty():
        progress = BarProgress()
        with progress.bar, watched_by(progress.show_compiling):
            yield progress
    elif wanted:
        yield LogProgress()
    else:
        with watched_by(lambda _: None):
            yield Progress()


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds:.{int(seconds < 10)}f} s"
