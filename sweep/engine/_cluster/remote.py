"""What runs on the workers of a cluster. They are sent text, and need no file of the user's."""

import threading
import zlib
from dataclasses import dataclass
from functools import lru_cache

from sweep._errors import RunError
from sweep.engine._job import Done, Job
from sweep.engine._parts import Part, Recipe, compute_part
from sweep.store._chunks import Arrays, Chunk
from sweep.store._provenance import numerical_versions
from sweep.study._plan import StudyPlan
from sweep.study._planning import plan_from_document

_building = threading.Lock()


@dataclass(frozen=True)
class Order:
    """All that a worker needs to know of a study."""

    document: bytes  # compressed, since it goes with every task and may hold tables
    n: int
    versions: dict[str, str]


def order_of(study: StudyPlan) -> Order:
    return Order(zlib.compress(study.source.document().encode()), study.design.n, numerical_versions())


def compute_chunks(order: Order, chunks: list[Chunk], rows: dict[range, Arrays], seconds: float) -> Done:
    _check_versions(order)
    with _building:
        job = _job(order.document, order.n)
    return job.compute(chunks, rows, seconds)


def compute_remote_part(order: Order, recipe: Recipe, part: Part) -> Arrays:
    _check_versions(order)
    with _building:
        study = _study(order.document)
    return compute_part(study, recipe, part)


def _check_versions(order: Order) -> None:
    """Refuse a worker with other versions. Every task checks, because a worker may join at any time."""
    if difference := version_difference(order.versions, numerical_versions()):
        raise RunError(f"a worker that joined has {difference}. Give every worker the same environment.")


def version_difference(client: dict[str, str], other: dict[str, str]) -> str:
    return ", ".join(
        f"{name} {other.get(name, 'missing')} (here {version})"
        for name, version in client.items()
        if other.get(name) != version
    )


@lru_cache(maxsize=4)
def _job(document: bytes, n: int) -> Job:
    study = _study(document)
    study.evaluator.compile()
    return Job(study.resized(n))


@lru_cache(maxsize=4)
def _study(document: bytes) -> StudyPlan:
    return plan_from_document(zlib.decompress(document).decode())
