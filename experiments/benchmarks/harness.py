"""Timing and publishing, shared by the benchmarks."""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def one_core() -> None:
    """Pin this process to one core. Call it before importing libraries that start threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def best_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        call()
        times.append(time.perf_counter() - begin)
    return min(times)


def publish(name: str, markdown: str) -> None:
    """Print a benchmark's table, and put it between its markers on the performance page."""
    print(markdown)
    page = DOCS / "performance.md"
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    block = f"<!-- {name} -->\n{markdown.strip()}\n<!-- /{name} -->"
    text, found = re.subn(f"<!-- {name} -->.*<!-- /{name} -->", lambda _: block, text, flags=re.DOTALL)
    page.write_text(text if found else f"{text}\n{block}\n", encoding="utf-8")
