"""Opening a trained autoencoder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from fairswae.autoencoder.module import FairSWAE
from fairswae.config.specs import build, unsaved_parts
from fairswae.errors import InputError, require
from fairswae.training.checkpoints import HEADER, read_checkpoint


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
    return restore(read_checkpoint(checkpoint, allow, skip=parts), str(checkpoint), **parts).to(device)


def restore(checkpoint: dict[str, Any], source: str, **parts: Any) -> FairSWAE:
    """Build the model of a checkpoint that `read_checkpoint` returned."""
    spec = checkpoint[HEADER]["model"]
    require("image_shape" in spec["init_args"], f"{source} holds a {spec['class_path']}, not an autoencoder")
    unsaved = unsaved_parts(spec)
    if "optimizer" in unsaved:  # often a lambda, and of no use for inference
        unsaved.remove("optimizer")
        parts["optimizer"] = None
    arguments = ", ".join(f"{name}=…" for name in unsaved)
    require(
        not unsaved,
        f"{source} cannot describe all of its parts. Open it with fairswae.load(path, {arguments})",
    )
    model = build(spec, FairSWAE, **parts)
    weights = checkpoint["state_dict"]
    if any(getattr(tensor, "dtype", None) == torch.float64 for tensor in weights.values()):
        model.double()
    try:
        model.load_state_dict(weights)
    except RuntimeError as error:
        raise InputError(f"the weights in {source} do not fit its networks") from error
    model.on_load_checkpoint(checkpoint)
    return model.eval().requires_grad_(False)
