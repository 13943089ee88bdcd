"""Brings every chunk of a study in, from the checkpoint or from the workers, and merges them."""

import threading
from collections.abc import Sequence
from typing import Protocol

from sweep.analysis._reduction import Reduction
from sweep.engine._job import Job
from sweep.engine._parts import Part, Recipe
from sweep.engine._progress import Progress
from sweep.engine._sizing import plan_chunks
from sweep.engine._threads import Deliver
from sweep.engine._writers import Writer
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays, Chunk, from_section, in_section
from sweep.store._tally import Tally
from sweep.study._plan import StudyPlan


class Workers(Protocol):
    least_seconds: float
    """Less work than this is not worth handing over."""

    @property
    def threads(self) -> int: ...

    def check(self) -> None:
        """Raise what can be found out before any file is touched."""

    def prepare(self, job: Job) -> None:
        """The same, for this job."""

    def apply(self, study: StudyPlan, recipe: Recipe, parts: Sequence[Part]) -> list[Arrays]:
        """The result of each part, in order."""

    def compute(self, job: Job, chunks: Sequence[Chunk], deliver: Deliver) -> None:
        """Deliver each chunk once, in any order and from any thread."""


class Collector:
    def __init__(self, job: Job, workers: Workers, progress: Progress, checkpoint: Checkpoint | None) -> None:
        self.job = job
        self.reduction = Reduction(job.plan)
        self.tally = Tally(range(job.study.cells))
        self._workers = workers
        self.progress = progress
        self._checkpoint = checkpoint
        self._collected: list[Chunk] = []
        self._rows = 0
        self._saving, self._merging = threading.Lock(), threading.Lock()

    def collect(self, writer: Writer | None = None) -> None:
        """Bring in the rows of the design that are still missing."""
        chunks = list(plan_chunks(self.job.study, self.job.plan.page_rows, self._rows))
        self.progress.expect(self.job.study.runs)

        def deliver(chunk: Chunk, arrays: Arrays) -> None:
            if self._checkpoint:
                with self._saving:
                    self._checkpoint.save(chunk, _to_keep(arrays))
            self._absorb(chunk, arrays, writer, reused=False)

        missing = []
        for chunk in chunks:
            if self._checkpoint and chunk in self._checkpoint:
                self._absorb(chunk, self._restored(chunk, self._checkpoint.load(chunk)), writer, reused=True)
            else:
                missing.append(chunk)
        self._workers.compute(self.job, missing, deliver)
        self._collected += chunks
        self._rows = self.job.study.design.size

    def extend(self, job: Job) -> None:
        """Go on with a longer design that starts with the same rows."""
        self.job = job
        self.reduction = self.reduction.extended(job.plan)

    def replay(self, writer: Writer) -> None:
        """Write runs that were collected before the size of the result was known."""
        if self._checkpoint and self.job.study.keep == "all":
            for chunk in self._collected:
                writer.write(chunk, from_section("run", self._checkpoint.load(chunk)))

    def _restored(self, chunk: Chunk, kept: Arrays) -> Arrays:
        runs = from_section("run", kept)
        return self.job.reduce_again(chunk, runs) if runs else kept

    def _absorb(self, chunk: Chunk, arrays: Arrays, writer: Writer | None, reused: bool) -> None:
        if writer:
            writer.write(chunk, from_section("run", arrays))
        part = Reduction.from_arrays(self.job.plan, from_section("reduction", arrays))
        with self._merging:
            self.reduction.merge(part)
            self.tally.merge(chunk.cells, from_section("tally", arrays))
            self.progress.advance(chunk.runs, reused)


def _to_keep(arrays: Arrays) -> Arrays:
    """Where there are runs, all else follows from them in less time than it takes to store."""
    return in_section("run", from_section("run", arrays)) or arrays
