"""Forming the process group under a torchrun that may have restarted its workers.

torchrun keeps one store for all attempts. In it, new workers find the addresses of dead ones and cannot connect.
"""

import os
import secrets
import time

import torch.distributed as dist
from lightning.pytorch import Trainer

from fairswae.training.internals import group_timeout


def meet_afresh(trainer: Trainer) -> None:
    """Form the group in a part of the store that no earlier attempt has used. Lightning then takes it as it is."""
    if os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True" or trainer.world_size == 1 or dist.is_initialized():
        return
    strategy, timeout = trainer.strategy, group_timeout(trainer)
    store, rank, size = next(dist.rendezvous("env://", timeout=timeout))
    name = _agree_on_name(dist.PrefixStore("fairswae", store), rank, size)
    usual = "nccl" if strategy.root_device.type == "cuda" else "gloo"
    backend = getattr(strategy, "process_group_backend", None) or usual
    dist.init_process_group(backend, store=dist.PrefixStore(name, store), rank=rank, world_size=size, timeout=timeout)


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
