"""Running an extractor on one device, or on several with a process for each.

The processes only answer jobs. They never wait for each other, so one that gets no work holds up nothing.
"""

import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from fairswae._support.errors import InputError, require
from fairswae.metrics.extractors.base import Extractor
from fairswae.training.cluster.gpus import check_gpus

MAX_DEVICES = 64
_own: dict[str, Any] = {}  # a worker's extractor and device


def choose_devices(count: int, accelerator: str = "auto") -> list[torch.device]:
    """The first `count` accelerators, or as many turns on the CPU where there is none."""
    require(1 <= count <= MAX_DEVICES, f"devices must be 1 to {MAX_DEVICES}, got {count}")
    require(accelerator in ("auto", "cpu"), f"accelerator must be auto or cpu, got {accelerator!r}")
    check_gpus(accelerator, "--accelerator cpu")
    found = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
    if accelerator == "cpu" or found is None:
        return [torch.device("cpu")] * count
    available = torch.accelerator.device_count()
    require(count <= available, f"{count} devices were asked for, but there are {available} of type {found.type}")
    return [torch.device(found.type, index) for index in range(count)]


class Workers:
    """Takes chunks of RGB bytes, and answers with their features. Processes start at the first chunk."""

    def __init__(self, extractor: Extractor, devices: list[torch.device]) -> None:
        self.extractor, self.devices = extractor, devices
        self._pools: list[ProcessPoolExecutor] = []
        self._jobs = 0

    def submit(self, images: torch.Tensor) -> "Future[NDArray[np.float32]]":
        if len(self.devices) == 1:
            done: Future[NDArray[np.float32]] = Future()
            done.set_result(self.extractor(images.to(self.devices[0])).cpu().numpy())
            return done
        self._pools = self._pools or self._start()
        self._jobs += 1
        return self._pools[self._jobs % len(self._pools)].submit(_extract, images.numpy())

    def close(self) -> None:
        while self._pools:
            self._pools.pop().shutdown(cancel_futures=True)

    def _start(self) -> list[ProcessPoolExecutor]:
        try:
            network = pickle.dumps(self.extractor)  # as bytes, it needs no shared memory
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(f"{self.extractor.name} cannot be sent to other processes: use one device") from error
        context, threads = multiprocessing.get_context("spawn"), max(torch.get_num_threads() // len(self.devices), 1)
        pools = [ProcessPoolExecutor(1, context, _follow_parent) for _ in self.devices]
        for pool, device in zip(pools, self.devices, strict=True):
            pool.submit(_assign, network, device, threads)
        return pools


def _follow_parent() -> None:
    """Leave Ctrl-C to the main process, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _assign(network: bytes, device: torch.device, threads: int) -> None:
    torch.set_num_threads(threads)
    _own.update(network=network, device=device)


def _extract(images: NDArray[np.uint8]) -> NDArray[np.float32]:
    if "extractor" not in _own:  # here, so that an error reaches the caller
        _own["extractor"] = pickle.loads(_own["network"])
    return _own["extractor"](torch.from_numpy(images).to(_own["device"])).cpu().numpy()
