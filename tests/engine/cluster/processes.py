"""Real schedulers and workers on loopback, each in a folder and with a cache of its own."""

import json
import os
import subprocess
import sys

import distributed

from tests.engine.studies import DECAY, wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# One of its cells takes far more than 500 MB to analyse.
WIDE = DECAY | {
    "grid": None,
    "design": {"method": "lhs", "n": 8192},
    "solver": {"t_end": 5, "times": {"start": 0, "stop": 5, "num": 8000}},
}


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for process in self.processes:
            process.kill()
            process.wait()

    def start_scheduler(self, **environment):
        record = self.folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port", "0", "--scheduler-file", str(record), **environment
        )
        wait_until(lambda: record.exists() and record.read_text().endswith("}"), self.scheduler)
        self.address = json.loads(record.read_text())["address"]

    def start_worker(self, nanny=False, **environment):
        supervision = "--nanny" if nanny else "--no-nanny"
        return self._start("worker", self.address, "--nthreads", "1", supervision, **environment)

    def _start(self, role, *arguments, **environment):
        home = self.folder / f"{role}-{len(self.processes)}"
        home.mkdir()
        environment = os.environ | {"EPISWEEP_CACHE": str(home / "cache")} | environment
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
        with (home / "log").open("w") as log:
            self.processes.append(
                subprocess.Popen(
                    command, cwd=home, env=environment, stdout=log, stderr=log, start_new_session=True
                )
            )
        return self.processes[-1]


def local_cluster(**settings):
    quiet = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        host="127.0.0.1", protocol="tcp://", scheduler_kwargs={"dashboard": False}, **quiet, **settings
    )
