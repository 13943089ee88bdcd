"""The chunks that still wait, dealt out as tasks that last seconds."""

from collections import deque
from collections.abc import Sequence

from sweep.engine._job import Done
from sweep.store._chunks import Chunk

# A task costs the scheduler and the writer some milliseconds, so more threads need longer tasks.
_SECONDS_FOR_EACH_THREAD = 0.03
_LEAST_SECONDS, _MOST_SECONDS = 4.0, 30.0
_SECONDS_OF_A_LAST_TASK = 0.25
_MOST_TASK_BYTES = 32 << 20

_TASKS_PER_THREAD = 3
_UNTIMED_TASKS, _MOST_SHOWN_TASKS = 32, 512
_MOST_SHOWN_BYTES = 512 << 20


def task_seconds(threads: int) -> float:
    return min(max(_SECONDS_FOR_EACH_THREAD * threads, _LEAST_SECONDS), _MOST_SECONDS)


class Backlog:
    def __init__(self, chunks: Sequence[Chunk], shipped_bytes_each: float) -> None:
        self._chunks = deque(chunks)
        self._runs = sum(chunk.runs for chunk in chunks)
        self._shipped_bytes_each = shipped_bytes_each
        self._seconds_each = self._bytes_each = 0.0

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def has_room(self, tasks: int, runs: int, threads: int) -> bool:
        """Whether to add to the tasks in flight. An adaptive cluster grows with those that it can see.

        Their results pile up on the workers if the writer is slow, so their bytes are bounded.
        """
        if tasks < _TASKS_PER_THREAD * threads:
            return True
        if not self._seconds_each:
            return tasks < _UNTIMED_TASKS
        return tasks < _MOST_SHOWN_TASKS and runs * self._bytes_each < _MOST_SHOWN_BYTES

    def deal(self, threads: int) -> list[Chunk]:
        """Neighbouring chunks, which a worker can merge. The last tasks are short, to end together."""
        most = 0.0
        if self._seconds_each:
            share = max(self._runs * self._seconds_each / (2 * threads), _SECONDS_OF_A_LAST_TASK)
            most = min(
                min(task_seconds(threads), share) / self._seconds_each, _MOST_TASK_BYTES / self._bytes_each
            )
        task = [self._chunks.popleft()]
        runs = task[0].runs
        while self._chunks and runs + self._chunks[0].runs <= most:
            task.append(self._chunks.popleft())
            runs += task[-1].runs
        self._runs -= runs
        return task

    def settle(self, task: Sequence[Chunk], done: Done) -> None:
        """Learn what a run costs, and take back the chunks for which the task had no time."""
        runs, left = sum(chunk.runs for chunk in done.chunks), task[len(done.chunks) :]
        seconds = max(done.seconds, 1e-6) / runs
        self._seconds_each = (seconds + (self._seconds_each or seconds)) / 2
        self._bytes_each = done.nbytes / runs + self._shipped_bytes_each
        self._chunks.extendleft(reversed(left))
        self._runs += sum(chunk.runs for chunk in left)
