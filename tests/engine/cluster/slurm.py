"""A real SLURM of one node, from Debian's slurm-wlm and munge, with all its files in one folder.

Its daemons listen on every interface, so it starts only where loopback is the only one.
"""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from tests.engine.studies import wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=2000
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=compute Nodes=ALL Default=YES
"""


def output(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60).stdout.strip()


@contextmanager
def one_node(folder):
    """SLURM_CONF must name folder/slurm.conf."""
    assert all(map(shutil.which, ["munged", "slurmctld", "slurmd", "ip"])), (
        "install slurm-wlm, munge, iproute2"
    )
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "use `make test-slurm`"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Without a second address, getaddrinfo holds that this machine has no IPv4.
    subprocess.run(["ip", "addr", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "spool").mkdir()
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    own_files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    with ExitStack() as stack:

        def start(*command):
            with (folder / f"{command[0]}.log").open("w") as log:
                process = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(process.terminate)
            return process

        # --force, since pytest's folders are closed to other users, whom munged would otherwise serve.
        munged = start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *own_files)
        wait_until((folder / "munge.socket").exists, munged)
        start("slurmctld", "-D")
        node = start("slurmd", "-D")
        wait_until(lambda: output("sinfo", "--noheader", "--format=%T") == "idle", node, pause=0.2)
        yield
