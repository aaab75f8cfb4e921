"""Stands in for sbatch, srun, scancel and scontrol: the same variables and signals, for one job at a time."""

import itertools
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

STATE = Path(os.environ.get("IMITATED_SLURM", ""))


def sbatch(*words):
    options = dict(word.partition("=")[::2] for word in itertools.takewhile(lambda word: word[0] == "-", words))
    tasks, array = options.get("--ntasks-per-node", "1"), options.get("--array")
    first, last = map(int, (array or "0-0").split("-"))
    number, worst = 100 * (1 + len(list(STATE.glob("job_*")))), 0
    (STATE / f"job_{number}").touch()
    for index in range(first, last + 1):
        job = {"JOB_ID": number + index, "JOB_NAME": "fairswae", "NTASKS": tasks, "NTASKS_PER_NODE": tasks}
        job |= {"NNODES": 1, "NODELIST": "localhost", "NODEID": 0, "PROCID": 0, "LOCALID": 0}
        if array:
            job |= {"ARRAY_JOB_ID": number, "ARRAY_TASK_ID": index, "ARRAY_TASK_MIN": first, "ARRAY_TASK_MAX": last}
        for restarts in itertools.count():
            (STATE / "requeue").unlink(missing_ok=True)
            variables = with_slurm(job | ({"RESTART_COUNT": restarts} if restarts else {})) | {"ENVIRONMENT": "BATCH"}
            with Path(f"slurm-{number + index}.out").open("ab") as log:
                status = subprocess.call(["bash", *words[len(options) :]], env=variables, stdout=log, stderr=log)
            if not (STATE / "requeue").exists():
                break
        worst = max(worst, status)
    return worst


def srun(*command):
    count = int(os.environ["SLURM_NTASKS"])
    step = {"STEP_ID": 0, "STEP_NUM_TASKS": count, "STEP_NUM_NODES": 1}
    tasks = [subprocess.Popen(command, env=with_slurm(step | {"PROCID": n, "LOCALID": n})) for n in range(count)]
    (STATE / "tasks").write_text(" ".join(str(task.pid) for task in tasks))
    return max(abs(task.wait()) for task in tasks)


def scancel(option, job):
    for task in (STATE / "tasks").read_text().split():
        with suppress(ProcessLookupError):
            os.kill(int(task), signal.Signals["SIG" + option.removeprefix("--signal=")])


def scontrol(verb, job):
    assert verb == "requeue"
    (STATE / "requeue").touch()
    scancel("--signal=TERM", job)


def with_slurm(variables):
    return os.environ | {f"SLURM_{name}": str(value) for name, value in variables.items()}


if __name__ == "__main__":
    sys.exit(globals()[sys.argv[1]](*sys.argv[2:]))
