"""What one step of `fit`, that is not logged, asks of an accelerator. It runs on the tests' stand-in device.

A call is an operation that reaches the device's dispatcher, and a kernel is one that is not a mere view. A copy
blocks if it goes from the host without `non_blocking`, or to the host at all. The batch's own are counted apart.
"""

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from contextlib import redirect_stdout, suppress
from importlib import import_module
from io import StringIO
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback
from torch.utils._pytree import tree_leaves

from fairswae.cli.quiet import quiet_lightning
from fairswae.data import ImageData
from fairswae.data.sets import TensorImages
from fairswae.training import run

STEP = 3
COUNTS: Counter[tuple[str, str]] = Counter()
DIGITS = {"data": "Digits"}
SETTINGS = {
    "mnist": DIGITS | {"data.batch_size": 1000, "model.flow_steps": 0},
    "natural_images": {"data": f"{__name__}.Noise", "data.batch_size": 40, "model.sampler": None},
}


class Counted(Exception):
    """The step is over."""


class Noise(ImageData):
    """Ten classes of 32 × 32 colour images."""

    def read(self) -> tuple[list[str], dict[str, Any]]:
        images = TensorImages(torch.randint(256, (400, 3, 32, 32), dtype=torch.uint8), torch.arange(400) % 10)
        return list("0123456789"), {"train": images, "test": images}


class Counting(Callback):
    """From the end of one step to the end of the next. The run ends there."""

    active = False

    def on_train_batch_end(self, trainer: Any, *_: Any) -> None:
        if Counting.active:
            Counting.active = False
            raise Counted
        Counting.active = trainer.global_step == STEP


def note(kind: str, name: str, by_place: bool) -> None:
    if Counting.active:
        ours = [frame for frame in traceback.extract_stack() if "fairswae" in Path(frame.filename).parts[-5:]]
        moving = any("transfer" in frame.name or frame.name == "batch_to_device" for frame in traceback.extract_stack())
        place = f"{Path(ours[-1].filename).name}:{ours[-1].name}" if ours and ours[-1].name != "execute" else ""
        COUNTS["the batch's copies" if moving and kind == "blocking copies" else kind, place if by_place else name] += 1


def watch(stand_in: Any, by_place: bool) -> None:
    inner, copy_from = stand_in.run, stand_in.copy_from

    def counted(operation: Any, arguments: Any, options: Any) -> Any:
        result = inner(operation, arguments, options)
        given, made = ([t for t in tree_leaves(own) if torch.is_tensor(t)] for own in ((arguments, options), result))
        there = [isinstance(tensor, stand_in.Held) for tensor in given + made]
        if any(there) and not operation.has_kernel_for_dispatch_key(torch._C.DispatchKey.CompositeImplicitAutograd):
            name = operation.overloadpacket.__name__
            note("calls", name, by_place)
            if not operation.is_view and name not in ("_unsafe_view", "empty", "new_empty", "empty_like"):
                note("kernels", name, by_place)
            on_host = [tensor for tensor in given + made if not isinstance(tensor, stand_in.Held)]
            unblocked = options.get("non_blocking") or (name == "copy_" and arguments[2:] and arguments[2])
            copies = name in ("_to_copy", "copy_") and on_host and not (unblocked and there[-1])
            if copies or name in ("_local_scalar_dense", "nonzero") or ("index" in name and on_host):
                note("blocking copies", name, by_place)
        return result

    def copied(source: Any, target: Any, non_blocking: bool = False) -> Any:
        note("blocking copies", "tensor", by_place)
        return copy_from(source, target, non_blocking)

    stand_in.run, stand_in.copy_from = counted, copied


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.device_counts", description=__doc__)
    parser.add_argument("configs", nargs="*", default=list(SETTINGS))
    parser.add_argument("--by", choices=["operation", "place"], help="list the commonest too")
    options = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    stand_in = import_module("stand_in")
    watch(stand_in, options.by == "place")
    stand_in.pytest_configure()
    quiet_lightning()
    for config in options.configs:
        COUNTS.clear()
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(StringIO()), suppress(Counted):
            own = {"trainer.default_root_dir": folder, "trainer.callbacks+": f"{__name__}.Counting"}
            run("fit", config, SETTINGS[config] | own | {"trainer.enable_progress_bar": False})
        for kind in ("calls", "kernels", "blocking copies", "the batch's copies"):
            found = Counter({name: count for (own, name), count in COUNTS.items() if own == kind})
            print(f"{config}: {found.total():,} {kind}", *([found.most_common(40)] if options.by else []))


if __name__ == "__main__":
    main()
