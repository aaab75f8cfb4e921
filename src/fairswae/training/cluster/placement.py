"""Which devices a run uses: taken from its launcher, checked against it, joined in a group, and put into words."""

import atexit
import os
import secrets
import signal
import time
from typing import Any

import torch
import torch.distributed as dist
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from fairswae._support.errors import require
from fairswae._support.ranks import usable_cores
from fairswae.training.cluster.launchers import Launcher, find_launcher, slurm_job, unstarted_tasks
from fairswae.training.cluster.signals import requeue_signals
from fairswae.training.internals import group_timeout

_ENVIRONMENTS = {"srun": SLURMEnvironment, "torchrun": TorchElasticEnvironment}


def active_launcher(plugins: list[Any]) -> Launcher | None:
    """The launcher, unless a plugin says that the processes are managed in another way."""
    launcher, chosen = find_launcher(), _environment(plugins)
    return launcher if launcher and (chosen is None or isinstance(chosen, _ENVIRONMENTS[launcher.name])) else None


def launched_settings(launcher: Launcher, given: dict[str, Any]) -> dict[str, Any]:
    """`devices` and `num_nodes` under a launcher, where the user may have `given` them too."""
    wanted = {"devices": launcher.devices, "num_nodes": launcher.nodes}
    for key, value in given.items():
        if str(value) in ("auto", "-1"):
            continue
        listed = isinstance(value, list) or "," in str(value)
        count = len(value if isinstance(value, list) else str(value).strip(", ").split(",")) if listed else value
        started = f"started {wanted[key]} on each node" if key == "devices" else f"runs on {wanted[key]}"
        require(
            str(count) == str(wanted[key]),
            f"trainer.{key} is {value}, but {launcher.name} {started}. "
            f"Leave it out, or pass --trainer.{key}={wanted[key]}",
        )
        wanted[key] = value
    return wanted


def environment_plugins(launcher: Launcher | None, plugins: list[Any]) -> list[Any]:
    """The plugin that Lightning would not choose by itself. It takes a batch script for a task, and the reverse."""
    if launcher and launcher.name == "srun":  # Lightning needs the step's own figures under the job's names
        os.environ.update(SLURM_NTASKS_PER_NODE=str(launcher.devices), SLURM_NNODES=str(launcher.nodes))
    if _environment(plugins) is not None:
        return []
    if launcher:
        return [SLURMEnvironment(auto_requeue=False)] if launcher.name == "srun" else []
    return [LightningEnvironment()] if slurm_job() or "SLURM_NTASKS" in os.environ else []


def requeue_on(plugins: list[Any]) -> list[int]:
    """The signal that a user's own `SLURMEnvironment` names, or else the usual one."""
    chosen = _environment(plugins)
    if isinstance(chosen, SLURMEnvironment) and slurm_job():
        return [chosen.requeue_signal or signal.SIGUSR1] if chosen.auto_requeue else []
    return requeue_signals()


def check_world(trainer: Trainer, launcher: Launcher | None) -> None:
    """Refuse a strategy under which each launched process would train a copy of its own."""
    if launcher:
        size = launcher.devices * launcher.nodes
        require(
            trainer.world_size == size,
            f"{launcher.name} started {size} processes, but {type(trainer.strategy).__name__} would train a separate "
            "model in each. Use ddp",
        )


def describe_devices(trainer: Trainer, launcher: Launcher | None) -> str:
    """What the run uses, and what it leaves idle, on this node."""
    count, kind = trainer.num_devices, trainer.strategy.root_device.type
    if kind == "cpu":
        threads, cores = torch.get_num_threads(), usable_cores()
        used = f"{_counted(count, 'process', 'processes')} on the CPU with {_counted(threads, 'thread')}"
        used += " each" * (count > 1)
        idle = [f"{cores - count * threads} of {cores} cores"] if cores > count * threads else []
    else:
        name = f" ({torch.cuda.get_device_name(trainer.strategy.root_device)})" if kind == "cuda" else ""
        used, idle = ", ".join(f"{kind}:{index}" for index in trainer.device_ids) + name, []
    spare = [f"cuda:{i}" for i in range(torch.cuda.device_count()) if kind != "cuda" or i not in trainer.device_ids]
    if spare:
        how = "give the launcher more processes" if launcher else "--trainer.devices=auto uses all"
        idle.append(", ".join(spare) + (f" ({how})" if kind == "cuda" else ""))
    if unstarted_tasks() > count:
        idle.append(f"{unstarted_tasks() - count} of the job's {unstarted_tasks()} tasks (srun would start all)")
    used += f", on each of {trainer.num_nodes} nodes" if trainer.num_nodes > 1 else ""
    return f"{used}{f', started by {launcher.name}' if launcher else ''}; idle: {' and '.join(idle) or 'none'}"


def _environment(plugins: list[Any]) -> ClusterEnvironment | None:
    return next((plugin for plugin in plugins if isinstance(plugin, ClusterEnvironment)), None)


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"


def meet_afresh(trainer: Trainer) -> None:
    """Form the group in a part of the store that no earlier attempt has used. Lightning then takes it as it is.

    torchrun keeps one store for all attempts. In it, new workers find the addresses of dead ones and cannot connect.
    """
    if os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True" or trainer.world_size == 1 or dist.is_initialized():
        return
    strategy, timeout = trainer.strategy, group_timeout(trainer)
    store, rank, size = next(dist.rendezvous("env://", timeout=timeout))
    name = _agree_on_name(dist.PrefixStore("fairswae", store), rank, size)
    usual = "nccl" if strategy.root_device.type == "cuda" else "gloo"
    backend = getattr(strategy, "process_group_backend", None) or usual
    dist.init_process_group(backend, store=dist.PrefixStore(name, store), rank=rank, world_size=size, timeout=timeout)
    atexit.register(_leave_group)  # Lightning ends only a group that it has formed itself


def _leave_group() -> None:
    if dist.is_initialized():
        dist.destroy_process_group()


def _agree_on_name(store: dist.Store, rank: int, size: int) -> str:
    """Rank 0 answers each rank's own new token. The count of restarts would not do, since it differs between nodes."""
    token = secrets.token_hex(8)
    if rank:
        store.set(f"token/{rank}", token)
        name = store.get(f"answer/{token}").decode()
        store.add(f"answered/{name}", 1)
        return name
    while store.add(f"answered/{token}", 0) < size - 1:
        for other in range(1, size):
            store.set(f"answer/{store.get(f'token/{other}').decode()}", token)
        time.sleep(0.05)
    return token
