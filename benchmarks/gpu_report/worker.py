"""The process that runs the steps. An error in a kernel spoils CUDA for its process, so a failure gets a new one."""

import multiprocessing
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from typing import Any, Self

from benchmarks.gpu_report.document import FAILED, Ending, Row
from benchmarks.gpu_report.plan import Setting


class NotRun(Exception):
    """A step does not apply here, for the reason given."""


class Worker:
    """Runs steps one after another, in a working folder that they share."""

    def __init__(self, setting: Setting, folder: Path) -> None:
        self._arguments = (setting, folder)
        self._process: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._stop()

    def run(self, function: str, arguments: tuple[Any, ...], seconds: float) -> Iterator[Row | Ending]:
        """Yield a step's rows as they come. If it fails, crashes or takes longer than this, the last one says so."""
        if seconds < 1:
            yield Ending("not run", "the time is over")
            return
        deadline = time.monotonic() + seconds
        if self._process is None:
            self._start()
        try:
            self._line.send((function, arguments))
            while self._line.poll(max(deadline - time.monotonic(), 0)):
                message = self._line.recv()
                if message is None:
                    return
                yield message
                if isinstance(message, Ending):
                    if message.result == FAILED:
                        self._stop()
                    return
            ending = Ending(FAILED, f"it was stopped after {seconds:.0f} seconds")
        except (EOFError, OSError):
            self._process.join(5)
            ending = Ending(FAILED, f"its process died with status {self._process.exitcode}")
        self._stop()
        yield ending

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._line, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, *self._arguments))
        self._process.start()
        theirs.close()

    def _stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._process = None


def _serve(line: Any, setting: Setting, folder: Path) -> None:
    os.chdir(folder)
    os.environ["FAIRSWAE_CACHE"] = str(folder / "cache")
    if setting.device == "standin":
        sys.path.append(str(Path(__file__).parents[2] / "tests"))
        import_module("stand_in").pytest_configure()
    while True:
        try:
            function, arguments = line.recv()
        except (EOFError, KeyboardInterrupt):
            return
        printed = StringIO()
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                module, _, name = function.partition(".")
                step = getattr(import_module(f"{__package__}.{module}"), name)
                for row in step(setting, *arguments):
                    line.send(row)
            line.send(None)
        except NotRun as reason:
            line.send(Ending("not run", str(reason)))
        except Exception as error:
            details = printed.getvalue()[-2000:] + traceback.format_exc()
            line.send(Ending(FAILED, f"{type(error).__name__}: {error}"[:200], details))
