"""Brings every chunk of a study in, from the checkpoint or from the workers, and merges them."""

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Protocol

from sweep.analysis._reduction import Reduction
from sweep.engine._job import Deliver, Done, Job
from sweep.engine._parts import Part, Recipe
from sweep.engine._progress import Progress
from sweep.engine._saving import SummarySaver
from sweep.engine._sizing import plan_chunks
from sweep.engine._threads import Threads, handing_over, on_threads
from sweep.engine._writers import ResultWriter
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays, Chunk, from_section, in_section
from sweep.store._tally import FlagCounts
from sweep.study._plan import StudyPlan


class Workers(Protocol):
    least_seconds: float
    """Less work than this is not worth handing over."""

    @property
    def threads(self) -> int: ...

    def check(self) -> None:
        """Raise what can be found out before any file is touched."""

    def prepare(self, job: Job) -> None:
        """Raise what would stop this job, and compile its kernels if they run here."""

    def apply(self, study: StudyPlan, recipe: Recipe, parts: Sequence[Part]) -> list[Arrays]:
        """Compute each part, and return the results in order."""

    def compute(self, job: Job, chunks: Sequence[Chunk], deliver: Deliver) -> None:
        """Deliver each chunk once, in any order and from any thread."""


class Collector:
    """`threads` is how many this process may use for work of its own, such as reading a checkpoint."""

    def __init__(
        self, job: Job, workers: Workers, threads: int, progress: Progress, checkpoint: Checkpoint | None
    ) -> None:
        self.job = job
        self.reduction = Reduction(job.plan)
        self.counts = FlagCounts()
        self.progress = progress
        self._workers, self._threads = workers, threads
        self._checkpoint = checkpoint
        self._writer: ResultWriter | None = None
        self._saver: SummarySaver | None = None
        self._collected: list[Chunk] = []
        self._rows = 0
        self._saving, self._counting = threading.Lock(), threading.Lock()

    def collect(self, writer: ResultWriter | None = None) -> None:
        """Bring in the rows that are still missing. Without a writer, runs wait in the journal."""
        chunks = list(plan_chunks(self.job, self._rows))
        self.progress.expect(self.job.study.runs)
        self._writer = writer
        if self._checkpoint and self.job.study.keep == "summary":
            self._saver = SummarySaver(self._checkpoint, self.reduction)
        missing = self._restore(chunks)
        try:
            with self._delivering() as deliver:
                self._workers.compute(self.job, missing, deliver)
        finally:
            if self._saver:
                self._saver.flush()
        self._collected += chunks
        self._rows = self.job.study.design.size

    def closed(self) -> Reduction:
        """The reduction as it is if n grows no further."""
        return Reduction(self.job.plan, on_threads(self.reduction.closing_work(), self._threads))

    def extend(self, job: Job) -> None:
        """Go on with a longer design that starts with the same rows."""
        self.job = job
        self.reduction = self.reduction.extended(job.plan)

    def replay(self, writer: ResultWriter) -> None:
        """Write runs that were collected before the size of the result was known."""
        if self._checkpoint and self.job.study.keep == "all":
            for chunk in self._collected:
                writer.write(chunk, from_section("run", self._checkpoint.load(chunk)))

    def _delivering(self) -> AbstractContextManager[Deliver]:
        """Threads write their own runs. A cluster's all arrive in one thread, which writing would hold up."""
        if self.job.study.keep == "all" and not isinstance(self._workers, Threads):
            return handing_over(self._deliver, self._threads)
        return nullcontext(self._deliver)

    def _deliver(self, done: Done) -> None:
        self._absorb(done, reused=False)
        self._save(done)

    def _absorb(self, done: Done, reused: bool) -> None:
        self.reduction.merge(done.parts)
        with self._counting:
            self.counts.merge(done.counts)
            self.progress.advance(sum(chunk.runs for chunk in done.chunks), reused)

    def _save(self, done: Done) -> None:
        """Where there are runs, all else follows from them in less time than it takes to store."""
        for chunk in done.chunks:
            runs = done.runs.get(chunk, {})
            record = self._writer.write(chunk, runs) if self._writer else in_section("run", runs)
            if self._checkpoint and runs:
                with self._saving:
                    self._checkpoint.save(chunk, record)
        if self._saver:
            self._saver.add(done)

    def _restore(self, chunks: list[Chunk]) -> list[Chunk]:
        """Take in what the checkpoint has of these chunks, and return the others."""
        if not self._checkpoint:
            return chunks
        missing = dict.fromkeys(chunks)
        groups = [group for group in self._checkpoint.groups() if all(chunk in missing for chunk in group)]
        work = [partial(self._restore_group, self._checkpoint, group) for group in groups]
        lost = 0
        for group, is_whole in zip(groups, on_threads(work, self._threads), strict=True):
            for chunk in group:
                if is_whole:
                    del missing[chunk]
                else:
                    lost += chunk.runs
        if lost:
            self.progress.note(f"{lost:,} of those runs were damaged on disk, and are computed again")
        return list(missing)

    def _restore_group(self, checkpoint: Checkpoint, chunks: list[Chunk]) -> bool:
        record = checkpoint.load(chunks[0])
        if self.job.study.keep == "summary":
            for chunk in chunks if self._writer else ():
                self._writer.write(chunk, {})  # type: ignore[union-attr]
            done = Done.from_arrays(chunks, record)
        elif runs := self._writer.restore(chunks[0], record) if self._writer else from_section("run", record):
            done = self.job.reduce_again(chunks[0], runs)
        else:
            return False
        self._absorb(done, reused=True)
        return True
