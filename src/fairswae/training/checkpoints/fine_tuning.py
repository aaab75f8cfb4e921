"""Starting a new run from the weights of another, which may have had other data and other classes."""

from collections import Counter
from typing import Any

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.config.specs import with_defaults
from fairswae.training.checkpoints.files import HEADER


def take_weights(model: Any, checkpoint: dict[str, Any], source: str) -> list[str]:
    """Copy every weight that fits. What belongs to a class goes to the class of the same name.

    Returns sentences that say what was kept and what starts anew.
    """
    stored, theirs = checkpoint[HEADER]["model"]["init_args"], checkpoint["state_dict"]
    before, now = list(stored.get("class_names") or ()), list(getattr(model, "class_names", ()))
    not_transferred = model.not_transferred(stored)
    axes = _class_axes(model, len(now)) if before != now and _is_conditional(stored) else {}
    weights, kept = model.state_dict(), Counter[str]()
    with torch.no_grad():
        for name, own in weights.items():
            part, old = name.partition(".")[0], theirs.get(name)
            if not isinstance(old, Tensor) or name.startswith(not_transferred):
                continue
            if name in axes:
                kept[part] += _copy_by_class(old, own, axes[name], before, now)
            elif old.shape == own.shape:
                kept[part] += own.copy_(old).numel()
    require(
        kept.total(),
        f"no weight of {source} fits this model. Leave out --config, so that the new run has the same networks",
    )
    sizes = Counter[str]()
    for name, own in weights.items():
        sizes[name.partition(".")[0]] += own.numel()
    shares = {part: "all" if kept[part] == size else f"{kept[part]:,} of" for part, size in sizes.items() if kept[part]}
    lines = ["kept: " + ", ".join(f"{part} ({share} {sizes[part]:,} weights)" for part, share in shares.items())]
    if anew := [part if not kept[part] else f"the rest of the {part}" for part in sizes if kept[part] < sizes[part]]:
        lines.append(f"new: {', '.join(anew)}")
    if axes:
        lines.append(f"label weights are kept for the {len(set(before) & set(now))} of {len(now)} classes that it had")
    shapes = tuple(stored.get("image_shape") or ()), tuple(getattr(model, "image_shape", ()))
    if shapes[0] != shapes[1]:
        lines.append(f"its inputs had the shape {shapes[0]} and these have {shapes[1]}")
    return lines


def has_same_loss(model: Any, checkpoint: dict[str, Any]) -> bool:
    """If not, the new run is meant to trade one term for another."""
    spec = model.spec()
    ours, theirs = (_filled(own, spec)["init_args"] for own in (spec, checkpoint[HEADER]["model"]))
    for key in model.loss_settings:
        if _filled(ours.get(key), ours.get(key)) != _filled(theirs.get(key), ours.get(key)):
            return False
    return True


def _filled(spec: Any, trusted: Any) -> Any:
    """With the defaults that an older spec lacks. It may be unvetted, so only the class of `trusted` is looked up."""
    if not (isinstance(spec, dict) and isinstance(trusted, dict)):
        return spec
    defaults = with_defaults({"class_path": trusted.get("class_path")}).get("init_args", {})
    return spec | {"init_args": defaults | (spec.get("init_args") or {})}


def _is_conditional(stored: dict[str, Any]) -> bool:
    decoder = stored.get("decoder")
    return isinstance(decoder, dict) and bool((decoder.get("init_args") or {}).get("conditional", True))


def _class_axes(model: Any, classes: int) -> dict[str, int]:
    """The weights that end in one entry for each class, and the axis along which they do."""
    if not getattr(model, "conditional", False):
        return {}
    axes = {name: 0 for name, weight in model.named_parameters() if name.endswith(".labels") and len(weight) == classes}
    layers = dict(model.decoder.named_modules(prefix="decoder"))
    axes |= {
        f"{name}.weight": 0
        for name, layer in layers.items()
        if isinstance(layer, nn.Embedding) and layer.num_embeddings == classes
    }
    if not any(name.startswith("decoder.") for name in axes):  # the label joins the inputs of the first dense layer
        axes |= {f"{name}.weight": 1 for name in [n for n, layer in layers.items() if isinstance(layer, nn.Linear)][:1]}
    return axes


def _copy_by_class(old: Tensor, own: Tensor, axis: int, before: list[str], now: list[str]) -> int:
    if old.ndim != own.ndim:
        return 0
    old, own = old.movedim(axis, 0), own.movedim(axis, 0)
    common = len(own) - len(now)
    if common < 0 or len(old) - len(before) != common or old.shape[1:] != own.shape[1:]:
        return 0
    places = {name: common + index for index, name in enumerate(before)}
    rows = {row: row for row in range(common)}
    rows |= {common + index: places[name] for index, name in enumerate(now) if name in places}
    own[list(rows)] = old[list(rows.values())].to(own)
    return len(rows) * own[0].numel()
