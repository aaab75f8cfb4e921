"""Opening a trained autoencoder."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch

from fairswae._support.errors import require
from fairswae.autoencoder.module import FairSWAE
from fairswae.training.checkpoints.files import HEADER, find_checkpoint, read_checkpoint
from fairswae.training.task import rebuild


def load(
    checkpoint: str | Path, *, device: torch.device | str = "cpu", allow: Sequence[str] = (), **parts: Any
) -> FairSWAE:
    """Load a model, ready for inference. No code from the file is run.

    Args:
        checkpoint: A checkpoint file, a run folder or a URL.
        device: Where the model goes.
        allow: Modules of your own that the checkpoint may import its classes from.
        parts: Arguments of `FairSWAE` to use instead of the stored ones, such as a network that plain
            data cannot describe.
    """
    checkpoint = os.fspath(checkpoint) if isinstance(checkpoint, os.PathLike) else checkpoint
    model = restore(read_checkpoint(checkpoint, allow, skip=parts), str(checkpoint), **parts)
    with suppress(OSError, ValueError, TypeError, AttributeError):  # the run's final scores, if they are these weights'
        scores = json.loads(Path(find_checkpoint(checkpoint)).with_name("metrics.json").read_bytes())
        model.scores = scores if scores.get("weights_digest") == model.weights_digest() else {}
    return model.to(device)


def restore(checkpoint: dict[str, Any], source: str, **parts: Any) -> FairSWAE:
    """Build the model of a checkpoint that `read_checkpoint` returned."""
    spec = checkpoint[HEADER]["model"]
    require("image_shape" in spec["init_args"], f"{source} holds a {spec['class_path']}, not an autoencoder")
    return rebuild(checkpoint, source, FairSWAE, parts).requires_grad_(False)
