"""From the labels that a candidate comes with to the real classes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.formats.images.reading import composed
from fairswae.formats.images.stylegan import BATCH_FOLDER

_NUMBERED = r"(?:.*[^a-z])?(?:{})s?[-_ .=:]?\d+.*"
#: Folders that share out one generator's samples, and folders of one generator each.
_SHARE = re.compile(_NUMBERED.format("rank|gpu|cuda|device|proc|process|worker|node|shard|part|batch|chunk|seed"), re.I)
_STEP = re.compile(_NUMBERED.format("step|epoch|iter|iteration|checkpoint|ckpt|snapshot"), re.I)


def as_names(labels: Any, count: int, source: object) -> list[str]:
    """Numbers, names or one-hot rows, one for each image, as text."""
    labels = np.asarray(labels.cpu() if isinstance(labels, Tensor) else labels)
    if labels.ndim == 2 and labels.shape[1]:
        labels = labels[:, 0] if labels.shape[1] == 1 else labels.argmax(1)
    require(labels.shape == (count,), f"{source}: {count:,} images need as many labels, got shape {labels.shape}")
    if labels.dtype.kind in "fb":
        require((labels % 1 == 0).all(), f"{source}: labels must be whole numbers or names")
        labels = labels.astype(np.int64)
    return [own.decode(errors="replace") if isinstance(own, bytes) else str(own) for own in labels.tolist()]


def refuse_steps(folders: Sequence[str], source: str) -> None:
    """The samples of several steps of training are not those of one generator."""
    steps = sorted({part for folder in set(folders) for part in folder.split("/") if _STEP.fullmatch(part)})
    require(
        len(steps) < 2,
        f"{source} holds the samples of several steps of training ({_some(steps)}), which would be scored as one. "
        "Name one of those folders, or each of them to compare the steps",
    )


def match(names: Sequence[str], kind: str, classes: Sequence[str]) -> tuple[Tensor, str]:
    """The index of the class that each name means, or −1, and anything that the user must be told.

    >>> match(["rank0/Cat", "rank1/dog"], "folders", ["cat", "dog"])
    (tensor([0, 1]), '')
    """
    exact, alike = {name: k for k, name in enumerate(classes)}, {_plain(name): k for k, name in enumerate(classes)}

    def find(name: str) -> int:
        parts = [name, name.removeprefix("'")]
        if kind == "folders":  # 00000 is a batch, and not class 0, unless the real classes are named just so
            parts = [
                part for part in (name, *name.split("/")[::-1]) if part in exact or not BATCH_FOLDER.fullmatch(part)
            ]
        return next((k for part in parts if (k := exact.get(part, alike.get(_plain(part), -1))) >= 0), -1)

    found = torch.tensor(list(map(find, names)), dtype=torch.long)
    unknown = [name for name, index in zip(names, found.tolist(), strict=True) if index < 0]
    numbers = [_plain(name) for name in names]
    if unknown and kind == "names or numbers" and all(n.isdecimal() and int(n) < len(classes) for n in numbers):
        return torch.tensor(list(map(int, numbers))), f"its labels are taken as indices into {_some(classes)}"
    leaves = {name.rpartition("/")[2] for name in names}
    are_parts = len(leaves) == 1 or all(_SHARE.fullmatch(leaf) or BATCH_FOLDER.fullmatch(leaf) for leaf in leaves)
    if kind == "folders" and len(unknown) == len(names) and are_parts:
        unknown = []
    if not unknown:
        return found, ""
    outcome = "it is scored without labels" if len(unknown) == len(names) else "those images count as unlabelled"
    noun = "folders" if kind == "folders" else "labels"
    return found, f"its {noun} {_some(unknown)} match none of the real classes {_some(classes)}, so {outcome}"


def _plain(name: str) -> str:
    """In one spelling: 007 and 7.0 are 7."""
    name = composed(name).strip().casefold()
    return number[1] if (number := re.fullmatch(r"0*(\d{1,18})(?:\.0*)?", name)) else name


def _some(names: Sequence[str]) -> str:
    return ", ".join(f"{name!r:.60}" for name in names[:12]) + (f" and {len(names) - 12:,} more" if names[12:] else "")
