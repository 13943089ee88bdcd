"""Brings every chunk of a study in, from the checkpoint or from the workers, and merges them."""

import threading
from collections.abc import Container, Iterator, Sequence
from typing import Protocol

from sweep.analysis._reduction import Reduction
from sweep.engine._job import Deliver, Done, Job
from sweep.engine._parts import Part, Recipe
from sweep.engine._progress import Progress
from sweep.engine._sizing import plan_chunks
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
        self.tally = Tally()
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

        def deliver(done: Done) -> None:
            self._save(done)
            self._absorb(done, writer, reused=False)

        missing = dict.fromkeys(chunks)
        for done in self._restored(missing):
            self._absorb(done, writer, reused=True)
            for chunk in done.chunks:
                del missing[chunk]
        self._workers.compute(self.job, list(missing), deliver)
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

    def _save(self, done: Done) -> None:
        """Where there are runs, all else follows from them in less time than it takes to store."""
        if self._checkpoint:
            with self._saving:
                for chunk, runs in done.runs.items():
                    self._checkpoint.save(chunk, in_section("run", runs))
                if not done.runs:
                    self._checkpoint.save(done.chunks[0], done.reduced, done.chunks[1:])

    def _restored(self, missing: Container[Chunk]) -> Iterator[Done]:
        if not self._checkpoint:
            return
        for chunks in self._checkpoint.groups():
            if all(chunk in missing for chunk in chunks):
                kept = self._checkpoint.load(chunks[0])
                runs = from_section("run", kept)
                yield self.job.reduce_again(chunks[0], runs) if runs else Done(chunks, {}, kept)

    def _absorb(self, done: Done, writer: Writer | None, reused: bool) -> None:
        if writer:
            for chunk in done.chunks:
                writer.write(chunk, done.runs.get(chunk, {}))
        part = Reduction.from_arrays(self.job.plan, from_section("reduction", done.reduced))
        with self._merging:
            self.reduction.merge(part)
            self.tally.merge(from_section("tally", done.reduced))
            self.progress.advance(sum(chunk.runs for chunk in done.chunks), reused)
