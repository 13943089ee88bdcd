"""`sweep report` and `sweep export` on a small and a very large result. Linux only.

The study is the demo's sample of six parameters over a grid of two controls, with R0 as its output and every
run stored. Each command is a new process on one core with a warm kernel cache, timed from outside, so it
includes imports. Memory is the peak resident size. The large result takes about 1 GB in the temporary folder.
"""

import tempfile
from pathlib import Path

from experiments.benchmarks.harness import publish
from experiments.benchmarks.processes import R0_ONLY, python, write_study

LEVELS = 25
CELLS = 4 * LEVELS


def make_result(folder: str, n: int) -> Path:
    study = write_study(folder, n, LEVELS, R0_ONLY)
    result = study.with_name(f"n{n}.nc")
    python("-m", "sweep", "run", str(study), "-o", str(result))
    return result


def measure(label: str, runs: int, command: str, result: Path, suffix: str, *options: str) -> str:
    out = result.with_suffix(suffix)
    usage = python("-m", "sweep", command, str(result), "-o", str(out), *options, cores=1)
    size = out.stat().st_size
    out.unlink()
    return f"| {label} | {runs:,} | {usage.seconds:.1f} | {usage.peak_bytes / 1e6:.0f} | {size / 1e6:.2f} |"


def main() -> None:
    lines = ["| command | runs | seconds | peak MB | file MB |", "| --- | --- | --- | --- | --- |"]
    with tempfile.TemporaryDirectory() as folder:
        results = {8 * n * CELLS: make_result(folder, n) for n in (2**10, 2**17)}
        few, many = results
        measure("warm the kernel cache", few, "report", results[few], ".html")
        lines += [measure("`sweep report`", runs, "report", path, ".html") for runs, path in results.items()]
        lines.append(measure("`sweep export`, runs", few, "export", results[few], ".csv"))
        label = "`sweep export --at u1=0`, runs of the large result"
        lines.append(measure(label, many // LEVELS, "export", results[many], ".csv", "--at", "u1=0"))
    publish("reports", "\n".join(lines))


if __name__ == "__main__":
    main()
