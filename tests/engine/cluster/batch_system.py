"""A stand-in for the commands of SLURM and PBS, which runs each job at once on this machine.

A job's number is that of its process group. Its script and its log go to the working folder.
"""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

COMMANDS = ("sbatch", "scancel", "squeue", "qsub", "qdel", "qstat")


def install(folder):
    for name in COMMANDS:
        (folder / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" "{__file__}" {name} "$@"\n')
        (folder / name).chmod(0o755)


def submitted():
    scripts = sorted(Path().glob("job-*.sh"), key=lambda path: path.stat().st_mtime_ns)
    return [int(path.stem[4:]) for path in scripts]


def running():
    def is_alive(number):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(number).status() != psutil.STATUS_ZOMBIE

    return list(filter(is_alive, submitted()))


def cancel(number):
    if number in running():
        os.killpg(number, signal.SIGKILL)


def submit(script):
    text = Path(script).read_text()
    if "no-such-queue" in text:
        sys.exit("error: invalid partition specified: no-such-queue")
    with Path("cluster-logs/new").open("w") as log:
        job = subprocess.Popen(["bash", "-c", text], stdout=log, stderr=log, start_new_session=True)
    shutil.move(log.name, f"cluster-logs/episweep-{job.pid}.err")
    Path(f"job-{job.pid}.sh").write_text(text)
    print(job.pid)


if __name__ == "__main__":
    with Path("batch-calls").open("a") as calls:
        print(*sys.argv[1:], file=calls)
    match sys.argv[1:]:
        case ["sbatch" | "qsub", script]:
            submit(script)
        case ["scancel" | "qdel", *_, number]:
            cancel(int(number))
        case ["squeue", *_]:
            print(*(f"{number} RUNNING None" for number in running()), sep="\n")
        case ["qstat", *numbers]:
            print("Job id  Name  User  Time Use S Queue")
            print(*(f"{number}.head episweep me 0 R workq" for number in running()), sep="\n")
            if gone := set(map(int, numbers)) - set(running()):
                sys.exit(f"qstat: Unknown Job Id {gone.pop()}.head")
