"""What each further scenario adds to a first run, when scenarios differ only in numbers."""

import os
import subprocess
import sys
import tempfile
import time

from experiments.benchmarks.harness import publish

COUNTS = (1, 2, 20, 100)


def scenario(k: int) -> dict[str, object]:
    return {
        "schedule": {"u2": {"times": [10 + k, 120 + k], "values": [0.2 + k / 200, 0.1]}},
        "events": {"spray": {"at": 30 + k, "set": {"I_v": f"{0.5 - k / 400} * I_v"}}},
        "initial": {"I_h": 5 + k},
    }


def first_run(count: int) -> float:
    from sweep import run

    study = {
        "model": "sirs_si_control",
        "seed": 1,
        "scenarios": {f"option {k}": scenario(k) for k in range(count)},
        "solver": {"t_end": 365},
        "outputs": {"cases": "integral(new_cases)"},
    }
    begin = time.process_time()
    run(study)
    return time.process_time() - begin


def main() -> None:
    lines = ["| scenarios | first run, s |", "| --- | --- |"]
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", __spec__.name, str(count)]
            seconds = subprocess.check_output(command, env=os.environ | {"EPISWEEP_CACHE": cache}, text=True)
        lines.append(f"| {count} | {float(seconds):.1f} |")
    publish("scenarios", "\n".join(lines))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(first_run(int(sys.argv[1])))
    else:
        main()
