"""From what a user names to candidates."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from fairswae._support.errors import InputError, require
from fairswae._support.torch_files import is_url
from fairswae.autoencoder.module import FairSWAE
from fairswae.evaluation.candidates.base import Candidate
from fairswae.evaluation.candidates.image_sets import Batches, Function, ImageFiles, MemoryBatch
from fairswae.formats.images.batches import SUFFIXES, BatchFile, NoImages
from fairswae.formats.images.reading import image_names, is_image_name, visible_entries

Source = str | Path | Tensor | np.ndarray | Callable[[int], Any]
Sources = Source | Sequence[Source] | Mapping[str, Source]

_SEED = re.compile(r"(?<![a-z])(seed[ _=-]?)\d+", re.IGNORECASE)
# Runs lie in a folder of versions, of methods, or of a study's seeds.
_DEPTHS = ("*/", "*/*/", "*/*/*/")


def listed(sources: Sources) -> Iterator[tuple[str, Source, str | None]]:
    """Each source with what errors call it, and its name if it was given one. A folder of runs stands for them all."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(sources, Mapping):
        pairs = [(str(name), source) for name, source in sources.items()]
    elif isinstance(sources, str | os.PathLike | Tensor | np.ndarray) or callable(sources):
        pairs = [(None, sources)]
    else:
        pairs = [(None, source) for source in sources]
    for number, (name, source) in enumerate(pairs, 1):
        if isinstance(source, str | os.PathLike):
            yield from ((path, path, name) for path in _runs_in(os.fspath(source)))
        else:
            kind = getattr(source, "__name__", type(source).__name__).strip("<>")
            yield name or (f"{kind} {number}" if pairs[1:] else kind), source, name


def open_images(label: str, source: Source) -> Candidate | None:
    """The candidate that a source stands for, or None if it is for the reader of checkpoints."""
    if isinstance(source, Tensor | np.ndarray):
        return Batches(label, [MemoryBatch(source, label)])
    if not isinstance(source, str):
        if not callable(source):
            raise InputError(f"{label} is no path, tensor, array or function that draws images")
        return Function(label, source.sample if isinstance(source, FairSWAE) else source)
    if is_url(source):
        return None
    path = Path(source).expanduser().absolute()
    require(source and path.exists(), f"there is no checkpoint, folder or batch of images at {source!r}")
    if path.is_dir():
        return None if (path / "last.ckpt").exists() else _open_folder(source, path)
    require(not is_image_name(path.name), f"{source} is one picture. Name the folder that holds the generated images")
    require(path.suffix.lower() not in (".csv", ".tsv"), f"{source} is a table. Real images go after --real")
    return Batches(source, [BatchFile(path)]) if path.suffix.lower() in SUFFIXES else None


def name_apart(candidates: Sequence[Candidate], taken: Sequence[str]) -> None:
    """Name folders and files by as much of their paths as tells them apart from each other and from those `taken`.

    Paths that differ only in the number after "seed" become the seeds of one group.
    """
    paths = [os.path.abspath(Path(one.source).expanduser()) for one in candidates]  # noqa: PTH100 (keeps links' names)
    families = Counter(_SEED.sub(r"\1*", path) for path in set(paths))
    keys = [family if families[family := _SEED.sub(r"\1*", path)] > 1 else path for path in paths]
    for candidate, key, path in zip(candidates, keys, paths, strict=True):
        parts, others = Path(key).parts, [Path(other).parts for other in set(keys) - {key}]
        for length in range(1, len(parts) + 1):
            candidate.name = "/".join(parts[-length:])
            bare = key != path and _SEED.fullmatch(candidate.name.replace("*", "0"))
            if not bare and candidate.name not in taken and all(other[-length:] != parts[-length:] for other in others):
                break
        candidate.settings, candidate.origin["path"] = {"source": key}, path


def _runs_in(source: str) -> list[str]:
    folder, runs = Path(source).expanduser(), []
    with suppress(OSError):  # it is reported when the source is opened
        if source and not is_url(source) and folder.is_dir() and not (folder / "last.ckpt").exists():
            runs = [found.parent for depth in _DEPTHS for found in folder.glob(f"{depth}last.ckpt")]
    return [str(run) for run in sorted(runs, key=lambda run: (run.parent, len(run.name), run.name))] or [source]


def _open_folder(source: str, folder: Path) -> Candidate:
    if checkpoint := next(folder.rglob("*.ckpt"), None):
        raise InputError(
            f"{source} holds no last.ckpt, but {checkpoint.relative_to(folder)}. "
            "Name that file, or a folder that holds only generated images"
        )
    names, batches = list(image_names(folder)), []
    for name in names:
        if name.endswith("latent.png") and (folder / name).with_name("config.yaml").exists():
            raise InputError(f"{source} holds the pictures of a training run, such as {name}, but no last.ckpt")
    for entry in visible_entries(folder):
        if entry.name.lower().endswith(SUFFIXES) and not entry.is_dir():
            with suppress(InputError if names else NoImages):  # labels and codes are often saved beside the images
                batches.append(BatchFile(Path(entry.path)))
    require(names or batches, f"{source} is empty: it holds no images, no .npy or .npz batch and no checkpoint")
    if not batches:
        return ImageFiles(source, folder, names)
    if names:
        raise InputError(
            f"{source} holds both pictures, such as {names[0]}, and a batch, {batches[0].path.name}. "
            "Name the batch, or a folder with only one kind"
        )
    return Batches(source, batches)
