"""From what a user names to candidates."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from fairswae._support.errors import InputError, require
from fairswae._support.torch_files import is_url
from fairswae.autoencoder.module import FairSWAE
from fairswae.evaluation.candidates.base import Candidate
from fairswae.evaluation.candidates.image_sets import Batches, Function, MemoryBatch, is_labelled
from fairswae.evaluation.candidates.labels import as_names, refuse_steps
from fairswae.evaluation.candidates.picture_files import ImageArchive, ImageFiles, is_label_table
from fairswae.formats.images import archives
from fairswae.formats.images.batches import LABEL_NAMES, SUFFIXES, BatchFile, NoImages, read_labels
from fairswae.formats.images.reading import are_pictures, file_names, is_image_name
from fairswae.formats.images.unread import but_only
from fairswae.formats.tables.labels import Choices, list_tables
from fairswae.metrics.coverage import NEIGHBOURS

Source = str | Path | Tensor | np.ndarray | tuple[Any, Any] | Callable[[int], Any]
Sources = Source | Sequence[Source] | Mapping[str, Source]

_SEED = re.compile(r"(?<![a-z])(seed[ _=-]?)\d+", re.IGNORECASE)
# Runs lie in a folder of versions, of methods, or of a study's seeds.
_DEPTHS = ("*/", "*/*/", "*/*/*/")


def listed(sources: Sources) -> Iterator[tuple[str, Source, str | None]]:
    """Each source with what errors call it, and its name if it was given one. A folder of runs stands for them all."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(sources, Mapping):
        pairs = [(str(name), source) for name, source in sources.items()]
    elif (
        isinstance(sources, str | os.PathLike | Tensor | np.ndarray)
        or callable(sources)
        or is_labelled(sources)
        or are_pictures(sources)
    ):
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
    if isinstance(source, Tensor | np.ndarray) or are_pictures(source):
        return Batches(label, [MemoryBatch(source, label)])
    if isinstance(source, tuple | list) and is_labelled(source):
        batches = Batches(label, [MemoryBatch(source[0], label)])
        batches.label(as_names(source[1], batches.size, label))
        return batches
    if not isinstance(source, str):
        if not callable(source):
            raise InputError(f"{label} is no path, tensor, array or function that draws images")
        return Function(label, partial(_drawn, source) if isinstance(source, FairSWAE) else source)
    if is_url(source):
        return None
    path = Path(source).expanduser().absolute()
    require(source and path.exists(), f"there is no checkpoint, folder or batch of images at {source!r}")
    if path.is_dir():
        return None if (path / "last.ckpt").exists() else _open_folder(source, path)
    require(not is_image_name(path.name), f"{source} is one picture. Name the folder that holds the generated images")
    if path.suffix.lower() in (".csv", ".tsv"):
        listing = list_tables({path: "test"}, None, Choices())
        return ImageFiles(source, listing.folder, [entry.path for entry in listing.entries], {path.name: path})
    if path.name.lower().endswith(archives.SUFFIXES):
        return ImageArchive(source, path)
    return _open_arrays(source, [BatchFile(path)], path.parent, []) if path.suffix.lower() in SUFFIXES else None


def _drawn(model: FairSWAE, count: int) -> Any:
    codes, labels = model.draw(count)
    images = model.decode(codes, labels)
    return (images, [model.class_names[label] for label in labels.tolist()]) if model.knows_classes else images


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
    files = list(file_names(folder))
    names = list(filter(is_image_name, files))
    for name in names:
        if name.endswith("latent.png") and (folder / name).with_name("config.yaml").exists():
            raise InputError(f"{source} holds the pictures of a training run, such as {name}, but no last.ckpt")
    arrays = [folder / name for name in files if name.lower().endswith(SUFFIXES) and not (names and "/" in name)]
    label_files = [path for path in arrays if path.stem.lower() in LABEL_NAMES and path.suffix.lower() == ".npy"]
    batches = []
    for path in arrays:
        with suppress(InputError if names else NoImages):  # labels and codes are often saved beside the images
            batches += [] if path in label_files else [BatchFile(path, among_many=len(arrays) > NEIGHBOURS)]
    if not names and not batches:
        packed = [name for name in files if name.lower().endswith(archives.SUFFIXES)]
        require(
            not packed, f"{source} holds no images, but the archive {min(packed, default='')}. Name that, or unpack it"
        )
        if unread := but_only(files):
            raise InputError(f"{source} holds no images{unread}")
        raise InputError(f"{source} is empty: it holds no images, no .npy or .npz batch and no checkpoint")
    if not batches:
        return ImageFiles(source, folder, names, {name: folder / name for name in files if is_label_table(name)})
    if names:
        raise InputError(
            f"{source} holds both pictures, such as {names[0]}, and a batch, {batches[0].path.name}. "
            "Name the batch, or a folder with only one kind"
        )
    return _open_arrays(source, batches, folder, label_files)


def _open_arrays(source: str, files: list[BatchFile], folder: Path, label_files: list[Path]) -> Candidate:
    """Labels come from the archives themselves, from a file of them in each folder, or else from the folders."""
    folders = ["/".join(file.path.relative_to(folder).parts[:-1]) for file in files]
    refuse_steps(folders, source)
    if files[0].is_one_image and files[0].image_shape[0] == 4:
        alpha = files[0].read(np.arange(1))[0, 3]
        files[0].close()
        require(
            (alpha == alpha.max()).mean() >= 0.5 and alpha.max() > 0,
            f"{files[0].path} could be one image with transparency, or four grey ones. Stack all as (N, C, H, W)",
        )
    batches, own = Batches(source, files), [file.labels() for file in files]
    if all(labels is not None for labels in own):
        batches.label(
            [name for file, labels in zip(files, own, strict=True) for name in as_names(labels, len(file), file.path)]
        )
    elif label_files:
        counts, names = Counter[Path](), []
        for file in files:
            counts[file.path.parent] += len(file)
        beside = {path.parent: path for path in label_files}
        # Files are read in the order of their names, which puts 10.npy before 2.npy.
        in_order = len({(file.path.parent, len(file.path.name)) for file in files}) == len(counts)
        if in_order and counts.keys() == beside.keys():
            for home, count in counts.items():
                names += as_names(read_labels(beside[home]), count, beside[home])
            batches.label(names)
        else:
            batches.tell(f"it is unclear which image each label in {label_files[0].name} is of, so they are not read")
    elif any(folders):
        batches.label(np.repeat(folders, list(map(len, files))).tolist())
        batches.label_kind = "folders"
    return batches
