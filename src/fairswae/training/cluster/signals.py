"""Ending a process well: on a signal, for a SLURM requeue, and with its parent. Nothing here imports torch."""

import multiprocessing.resource_tracker
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from fairswae._support.errors import warn
from fairswae.training.cluster.launchers import launched_rank, slurm_job

#: Names the process that started this one, and without which it has no purpose.
PARENT = "FAIRSWAE_PARENT"
#: What terminals and schedulers send to every process of a job.
TO_ALL = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
_OWN_PROCESS = os.getpid()


class Interrupted(SystemExit):
    """A signal stopped the work. The exit status is 128 + the signal. `checkpoint` is what to carry on from."""

    def __init__(self, signal_number: int, checkpoint: Path | None = None, step: int = 0) -> None:
        super().__init__(128 + signal_number)
        self.signal_number, self.checkpoint, self.step = signal_number, checkpoint, step
        #: Whether the job went back into SLURM's queue. None if that was not tried.
        self.requeued: bool | None = None


def stop_now(number: int, frame: FrameType | None) -> None:
    """The handler for times when there is nothing to save."""
    if os.getpid() == _OWN_PROCESS or number == signal.SIGTERM:  # a loader's forked workers inherit it
        raise Interrupted(number)


def handle(numbers: Iterable[int], handler: Callable[[int, FrameType | None], Any] | signal.Handlers) -> dict[int, Any]:
    """Set signals' handlers, where Python allows it, and return the earlier ones."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {number: signal.signal(number, handler) for number in numbers}


def requeue_signals() -> list[int]:
    """What asks a job to put itself back in the queue, as in Lightning."""
    return [signal.SIGUSR1] if slurm_job() and hasattr(signal, "SIGUSR1") else []


@contextmanager
def stopping_on_signals(requeue_on: Iterable[int]) -> Iterator[None]:
    """Turn SIGTERM and the signals in `requeue_on` into `Interrupted`. After one of the latter, requeue the job."""
    requeue_on = list(requeue_on)
    with signals_held():  # before a progress bar's lock starts a helper that these signals would kill
        earlier = handle([signal.SIGTERM, *requeue_on], stop_now)
    try:
        yield
    except Interrupted as stop:
        has_parent, requeue = PARENT in os.environ, stop.signal_number in requeue_on
        if launched_rank() and (requeue or (has_parent and stop.checkpoint)):
            stop.code = 0  # rank 0 speaks for all, and would be killed as soon as another rank had failed
        elif requeue and not has_parent and stop.requeued is None:
            handle(earlier, signal.SIG_IGN)  # SLURM answers with SIGTERM
            stop.requeued = _requeue()
            earlier = {} if stop.requeued else earlier
        raise
    finally:
        for number, handler in earlier.items():
            handle([number], handler or signal.SIG_DFL)


@contextmanager
def leading_children() -> Iterator[None]:
    """Have the processes that are started meanwhile end with this one, and leave the requeueing to it."""
    earlier = os.environ.get(PARENT)
    os.environ[PARENT] = str(os.getpid())
    try:
        yield
    finally:
        os.environ.pop(PARENT) if earlier is None else os.environ.update({PARENT: earlier})


def start_method() -> str:
    """How `multiprocessing` starts a process. Asking leaves the choice open."""
    return multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]


@contextmanager
def signals_held() -> Iterator[None]:
    """Processes that start meanwhile inherit the hold: workers until they are ready, and their helpers for good."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, TO_ALL)
    try:
        if start_method() != "fork":
            multiprocessing.resource_tracker.ensure_running()  # which lifts a part of the hold
            signal.pthread_sigmask(signal.SIG_BLOCK, TO_ALL)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


@cache
def end_with_parent() -> None:
    """Exit when the parent has gone, even while waiting for it in a call that no signal handler can interrupt."""
    parent = os.environ.get(PARENT, "")

    def watch() -> None:
        while os.getppid() == int(parent):
            time.sleep(0.2)
        os._exit(1)

    if parent.isdecimal() and int(parent) != os.getpid() and os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _requeue() -> bool:
    sys.stdout.flush()
    try:
        answer = subprocess.run(["scontrol", "requeue", str(slurm_job())], capture_output=True, timeout=60)
        failure = answer.returncode and (answer.stderr.decode(errors="replace").strip() or "scontrol failed")
    except (OSError, subprocess.TimeoutExpired) as error:
        failure = str(error)
    if failure:
        warn(f"job {slurm_job()} could not be requeued: {failure}")
    return not failure
