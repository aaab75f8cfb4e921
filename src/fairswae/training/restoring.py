"""Building a module from its checkpoint."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

import torch

from fairswae.config.specs import build, unsaved_parts
from fairswae.errors import InputError, require
from fairswae.training.checkpoints import HEADER

if TYPE_CHECKING:
    from fairswae.training.task import Task

T = TypeVar("T", bound="Task")


def rebuild(checkpoint: dict[str, Any], source: str, base: type[T], parts: dict[str, Any], strict: bool = True) -> T:
    """The module of a checkpoint that `read_checkpoint` returned, with `parts` in place of stored arguments."""
    spec = checkpoint[HEADER]["model"]
    stored = resolve_name(spec["class_path"])
    require(isinstance(stored, type), f"{source} is damaged: its model is no class")
    if not issubclass(stored, base):  # a subclass may take over its parent's weights
        require(issubclass(base, stored), f"{source} holds a {stored.__name__}, not a {base.__name__}")
        spec = spec | {"class_path": f"{base.__module__}.{base.__qualname__}"}
    unsaved = unsaved_parts(spec)
    if "optimizer" in unsaved:  # often a lambda, and of no use for inference
        unsaved.remove("optimizer")
        parts = parts | {"optimizer": None}
    arguments = ", ".join(f"{name}=…" for name in unsaved)
    require(not unsaved, f"{source} cannot describe all of its parts. Open it with fairswae.load(path, {arguments})")
    model, weights = build(spec, base, **parts), checkpoint["state_dict"]
    double = any(getattr(tensor, "dtype", None) == torch.float64 for tensor in weights.values())
    model.build(torch.float64 if double else torch.float32)
    if double:
        model.double()
    model.on_load_checkpoint(checkpoint)
    try:
        model.load_state_dict(weights, strict)
    except RuntimeError as error:
        raise InputError(f"the weights in {source} do not fit its networks") from error
    return model.eval()
