"""What started this process, as its environment tells. Nothing here imports torch."""

import os
from pathlib import Path
from typing import NamedTuple

from fairswae._support.errors import require

#: What makes a process one of srun's or torchrun's. The job's own variables are not among them.
TASK_VARIABLES = ("SLURM_PROCID", "SLURM_LOCALID", "SLURM_NTASKS", "TORCHELASTIC_RUN_ID", "RANK", "LOCAL_RANK")
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM numbers the shell of salloc, and the like, from here


class Launcher(NamedTuple):
    """srun or torchrun, with the processes that it started on each node."""

    name: str
    devices: int
    nodes: int


class Attempt(NamedTuple):
    """One start of a job that a scheduler may start again."""

    job: str
    #: How often SLURM, and then torchrun, have restarted it.
    restarts: list[int]
    #: Unique to one call of torchrun, which does not count a restart that another node caused.
    agent: str


def find_launcher() -> Launcher | None:
    """The launcher of this process. A batch script or a shell has none, even inside a SLURM job."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        name, size = "torchrun", _number("WORLD_SIZE", default=1)
        nodes = _number("GROUP_WORLD_SIZE", default=max(size // _number("LOCAL_WORLD_SIZE", default=size), 1))
        even = size == nodes * _number("LOCAL_WORLD_SIZE", default=size // nodes)
    elif _is_slurm_task():
        name, size = "srun", _number("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", default=1)
        nodes = _number("SLURM_STEP_NUM_NODES", "SLURM_NNODES", "SLURM_JOB_NUM_NODES", default=1)
        even = size % nodes == 0 and "," not in os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    else:
        return None
    option = "--ntasks-per-node" if name == "srun" else "--nproc_per_node"
    require(even, f"{name} spread {size} processes unevenly over {nodes} nodes. Give all the same {option}")
    return Launcher(name, size // nodes, nodes)


def launched_rank() -> int:
    """This process's rank, which is known here before the ranks have met."""
    return _number("RANK", "LOCAL_RANK", *(["SLURM_PROCID"] if _is_slurm_task() else []), default=0)


def slurm_job() -> str | None:
    """The SLURM job that this process is in, as `scontrol` takes it."""
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    return f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID")


def unstarted_tasks() -> int:
    """The tasks of this SLURM job, if its script ran this command itself, without srun."""
    return _number("SLURM_NTASKS", default=0) if slurm_job() and not find_launcher() else 0


def find_attempt() -> Attempt | None:
    """The job that this process belongs to, under SLURM or torchrun."""
    named, errors = os.environ.get("TORCHELASTIC_RUN_ID"), os.environ.get("TORCHELASTIC_ERROR_FILE", "")
    agent = Path(errors).parent.parent.parent.name if named else ""  # AGENT/attempt_N/RANK/error.json
    restarts = [_number(f"{tool}_RESTART_COUNT", default=0) for tool in ("SLURM", "TORCHELASTIC")]
    if job := slurm_job():
        return Attempt(f"SLURM {os.environ.get('SLURM_CLUSTER_NAME', '')} {job}", restarts, agent)
    return Attempt(f"torchrun {agent if named == 'none' else named}", restarts, agent) if named else None


def _is_slurm_task() -> bool:
    if not {"SLURM_PROCID", "SLURM_NTASKS"} <= set(os.environ) or "SLURM_PTY_PORT" in os.environ:
        return False
    name = os.environ.get("SLURM_JOB_NAME")
    if "SLURM_STEP_ID" not in os.environ:  # a batch script has the variables of a first task
        return os.environ.get("ENVIRONMENT") != "BATCH" and name not in ("bash", "interactive")
    # By Lightning's convention, one task in a job of such a name starts its own processes.
    alone = name in ("bash", "interactive") and _number("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", default=1) == 1
    return 0 <= _number("SLURM_STEP_ID", default=-1) < _FIRST_SPECIAL_STEP and not alone


def _number(*names: str, default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), default)
