"""Opening a trained autoencoder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from fairswae._support.errors import require
from fairswae._support.torch_files import is_url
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

    Returns:
        The model, in evaluation mode and with gradients off.
    """
    if isinstance(checkpoint, os.PathLike):
        checkpoint = os.fspath(checkpoint)
    model = restore(read_checkpoint(checkpoint, allow, skip=parts), str(checkpoint), **parts)
    if isinstance(checkpoint, str) and not is_url(checkpoint):
        model.scores_file = Path(find_checkpoint(checkpoint)).absolute().with_name("metrics.json")
    return model.to(device)


def restore(checkpoint: dict[str, Any], source: str, **parts: Any) -> FairSWAE:
    """Build the model of a checkpoint.

    Args:
        checkpoint: What `read_checkpoint` returned.
        source: What messages call it.
        parts: As for `load`.

    Returns:
        The model, in evaluation mode and with gradients off.
    """
    spec = checkpoint[HEADER]["model"]
    require("image_shape" in spec["init_args"], f"{source} holds a {spec['class_path']}, not an autoencoder")
    return rebuild(checkpoint, source, FairSWAE, parts).requires_grad_(False)
