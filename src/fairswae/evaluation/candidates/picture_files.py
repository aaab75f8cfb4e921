"""Candidates that are picture files, in a folder or in an archive, with labels from their folders or from a table."""

import math
import posixpath
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fairswae._support.cache import Arrays, cached, fingerprint
from fairswae._support.errors import InputError, require
from fairswae._support.progress import progress
from fairswae.data.images.decoding import Shape, each_file
from fairswae.evaluation.candidates.image_sets import StoredImages
from fairswae.evaluation.candidates.labels import refuse_steps
from fairswae.formats.images.archives import members
from fairswae.formats.images.reading import composed, header_shape, is_image_name, load_pixels
from fairswae.formats.images.sheets import has_gutters, outsized
from fairswae.formats.images.stylegan import LABEL_FILE, read_labels
from fairswae.formats.tables.labels import labels_by_path

_TABLES = {f"{stem}.{kind}" for stem in ("labels", "metadata") for kind in ("csv", "tsv", "txt", "jsonl", "parquet")}


def is_label_table(name: str) -> bool:
    return name.rpartition("/")[2].lower() in (*_TABLES, LABEL_FILE)


class PictureFiles(StoredImages):
    """Base of both. It leaves out contact sheets, and finds the labels."""

    #: The places, among all the pictures that were found, of those that count.
    _kept: np.ndarray

    def _settle(self, names: Sequence[str], shapes: np.ndarray, tables: Mapping[str, Path]) -> None:
        """`tables` are the label tables, by their names beside those of the pictures."""
        sheets = outsized(shapes)
        if sheets.any():
            _, height, width = shapes[sheets][0]
            self.tell(
                f"{sheets.sum():,} of its pictures, such as {names[int(sheets.argmax())]} ({height} × {width}), are "
                "far larger than the rest. They are taken for contact sheets, and left out"
            )
        self._kept = np.flatnonzero(~sheets)
        names = [composed(names[row]) for row in self._kept.tolist()]
        self._measure(shapes[self._kept])
        self._count(len(names))
        folders = list(map(posixpath.dirname, names))
        refuse_steps(folders, self.source)
        if labels := self._read_tables(tables, names):
            self.label(labels)
        elif any(folders):
            self.label(folders)
            self.label_kind = "folders"

    def _read_tables(self, tables: Mapping[str, Path], names: Sequence[str]) -> list[str] | None:
        known: dict[str, str] = {}
        for name, path in tables.items():
            try:
                rows = (read_labels(path) or {} if name.lower().endswith(LABEL_FILE) else labels_by_path(path)).items()
            except InputError as error:
                self.tell(f"no labels are read from {name}: {error}")
                continue
            known |= {posixpath.join(posixpath.dirname(name), own): label for own, label in rows}
        # A table may start its paths elsewhere. The files' own names then serve, if they tell the files apart.
        by_name = {posixpath.basename(own): label for own, label in known.items()}
        by_name = by_name if len(by_name) == len(known) else {}
        labels = [known.get(name, by_name.get(posixpath.basename(name), "")) for name in names]
        if known and not all(labels):
            self.tell(f"its table has no label for {labels.count(''):,} pictures, such as {names[labels.index('')]}")
        return labels if any(labels) else None

    def _refuse_sheets(self) -> None:
        if self.shape and all(map(has_gutters, self.read(np.arange(4), self.shape).numpy())):
            raise InputError(
                f"{self.source} holds contact sheets, each a grid of many images. Save each image on its own"
            )


class ImageFiles(PictureFiles):
    """They are decoded a chunk at a time."""

    def __init__(self, source: str, folder: Path, names: Sequence[str], tables: Mapping[str, Path]) -> None:
        super().__init__(source)
        self._paths = [posixpath.join(folder, name) for name in names]
        self._key = fingerprint(self._paths)

        def survey() -> Arrays:
            shapes = each_file(header_shape, self._paths, "Measuring images")
            return {"shapes": np.fromiter(shapes, np.dtype((np.int32, 3)))}

        self._settle(names, cached(folder, "shapes", self._key, survey)["shapes"], tables)
        self._refuse_sheets()

    def read(self, rows: np.ndarray, shape: Shape) -> Tensor:
        paths = [self._paths[row] for row in self._kept[rows]]
        return torch.from_numpy(np.stack(list(each_file(partial(load_pixels, shape=shape), paths, "Decoding images"))))


class ImageArchive(PictureFiles):
    """They are in the order of their names, as in a folder. Those that are scored are decoded in one pass."""

    def __init__(self, source: str, path: Path) -> None:
        super().__init__(source)
        self._path = path
        self._key = fingerprint([path])
        shapes, tables, others = {}, dict[str, Path](), list[str]()

        def is_wanted(name: str) -> bool:
            others.extend([name] * name.lower().endswith((".npy", ".npz", ".ckpt")))
            return is_image_name(name) or is_label_table(name)

        with tempfile.TemporaryDirectory() as folder:
            for member in progress(members(path, is_wanted), "Measuring images", unit=" images", leave=False):
                if is_label_table(member.name):
                    tables[member.name] = Path(folder, f"{len(tables)}{Path(member.name).suffix}")
                    tables[member.name].write_bytes(member.content)
                else:
                    shapes[member.name] = header_shape(member)
            advice = f", but {others[0]}. Unpack it, and name that file or its folder" if others else ""
            require(shapes, f"{source} holds no pictures{advice}")
            self._names = sorted(shapes, key=lambda name: composed(name).split("/"))
            self._settle(self._names, np.array([shapes[name] for name in self._names]), tables)
        self._refuse_sheets()

    def read(self, rows: np.ndarray, shape: Shape) -> Tensor:
        return self.reader(rows, shape)(np.arange(len(rows)))

    def reader(self, chosen: np.ndarray, shape: Shape) -> Callable[[np.ndarray], Tensor]:
        @cache
        def decoded() -> np.ndarray:
            """On disk, since a compressed archive cannot be read out of order."""
            places = {self._names[row]: place for place, row in enumerate(self._kept[chosen])}
            try:
                with tempfile.TemporaryFile() as file:
                    for member in progress(members(self._path, places.__contains__), "Decoding images", leave=False):
                        file.seek(places[member.name] * math.prod(shape))
                        file.write(load_pixels(member, shape).tobytes())  # through a map, a full disk would be a crash
                    file.flush()
                    return np.memmap(file, np.uint8, "r", shape=(len(chosen), *shape))
            except OSError as error:
                raise InputError(
                    f"cannot decode {self.source} into {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with more room, or unpack the archive"
                ) from error

        return lambda places: torch.from_numpy(np.array(decoded()[places]))
