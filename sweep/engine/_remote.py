"""What runs on the workers of a cluster. They are sent text, and need no file of the user's."""

import threading
from dataclasses import dataclass
from functools import lru_cache

from sweep._errors import RunError
from sweep.engine._job import Job
from sweep.store._chunks import Arrays, Chunk
from sweep.store._provenance import numerical_versions
from sweep.study._plan import StudyPlan
from sweep.study._planning import plan_from_document

_building = threading.Lock()


@dataclass(frozen=True)
class Order:
    """All that a worker needs to know of a study."""

    document: str
    n: int
    versions: dict[str, str]


def compute_chunk(order: Order, chunk: Chunk, rows: Arrays | None) -> Arrays:
    # Checked for every chunk, because a worker may join at any time.
    if difference := version_difference(order.versions, numerical_versions()):
        raise RunError(f"a worker that joined has {difference}. Give every worker the same environment.")
    with _building:
        job = _job(order.document, order.n)
    return job.compute(chunk, rows)


def version_difference(client: dict[str, str], other: dict[str, str]) -> str:
    return ", ".join(
        f"{name} {other.get(name, 'missing')} (here {version})"
        for name, version in client.items()
        if other.get(name) != version
    )


@lru_cache(maxsize=4)
def _job(document: str, n: int) -> Job:
    study = _compiled_study(document)
    return Job(study.resized(n))


@lru_cache(maxsize=4)
def _compiled_study(document: str) -> StudyPlan:
    study = plan_from_document(document)
    study.evaluator.compile()
    return study
