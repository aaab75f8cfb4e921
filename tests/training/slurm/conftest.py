"""A private SLURM of one node, where its daemons are installed and may be run. Otherwise an imitation of it."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import free_port


def wait_until(is_ready, log):
    deadline = time.monotonic() + 60
    while not is_ready():
        assert time.monotonic() < deadline, log.read_text()
        time.sleep(0.2)


def start_real(home, patch, stack):
    host, log = socket.gethostname().partition(".")[0], home / "daemons.log"
    settings = {
        "ClusterName": "tests",
        "SlurmUser": "root",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",  # listen on the loopback address alone
        "AuthInfo": f"socket={home}/socket,cred_expire=5",  # a requeued job waits that long
        "SchedulerParameters": "sched_interval=1",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "ProctrackType": "proctrack/linuxproc",  # the default needs cgroups
        "SlurmdParameters": "config_overrides",
        "StateSaveLocation": home,
        "SlurmdSpoolDir": home,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=2",
        "PartitionName": "all Nodes=ALL Default=YES",
    }
    for daemon in ("Slurmctld", "Slurmd"):
        settings |= {f"{daemon}Port": free_port(), f"{daemon}PidFile": home / f"{daemon}.pid"}
    (home / "slurm.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    patch.setenv("SLURM_CONF", str(home / "slurm.conf"))
    (home / "key").touch(0o600)
    (home / "key").write_bytes(os.urandom(128))
    output = stack.enter_context(log.open("ab"))

    def start(*command):
        stack.callback(stack.enter_context(subprocess.Popen(command, stdout=output, stderr=output)).terminate)

    files = [f"--{name}-file={home}/{name}" for name in ("key", "pid", "seed")]
    start("munged", "-F", "--force", f"--socket={home}/socket", *files)
    wait_until((home / "socket").exists, log)
    start("slurmctld", "-D")
    start("slurmd", "-D")
    wait_until(lambda: subprocess.run(["sinfo", "-ho%t"], capture_output=True).stdout == b"idle\n", log)
    stack.callback(subprocess.run, ["scancel", "--partition=all"])


def start_imitation(home, patch):
    for name in ("sbatch", "srun", "scancel", "scontrol"):
        command = shlex.join([sys.executable, str(Path(__file__).with_name("imitation.py")), name])
        (home / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (home / name).chmod(0o755)
    patch.setenv("IMITATED_SLURM", str(home))
    patch.setenv("PATH", str(home), prepend=os.pathsep)


@pytest.fixture
def sbatch(monkeypatch, warm):
    """Submits a job, waits for its end, which must be a success, and returns what all jobs have printed."""

    def submit(*words):
        done = subprocess.run(["sbatch", "--wait", *map(str, words)], capture_output=True, text=True, timeout=400)
        printed = "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))
        assert done.returncode == 0, done.stderr + printed
        return printed

    for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setenv("MASTER_PORT", str(free_port()))
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, since it holds a socket
        if all(map(shutil.which, ["munged", "slurmctld", "slurmd", "sbatch"])) and os.geteuid() == 0:
            start_real(home, monkeypatch, stack)
        else:
            start_imitation(home, monkeypatch)
        yield submit
