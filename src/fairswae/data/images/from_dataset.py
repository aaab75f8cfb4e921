"""Any torch Dataset of (image, group)."""

import enum
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn.functional import interpolate
from torch.utils.data import Dataset, IterableDataset

from fairswae._support.errors import InputError, require
from fairswae._support.progress import progress
from fairswae._support.seeding import seeded
from fairswae.data.balancing import hold_out
from fairswae.data.grouped import check_classes
from fairswae.data.images.base import ImageData
from fairswae.data.images.decoding import DEFAULT_SIDE, MAX_SIDE, Shape, checked_size, common_shape
from fairswae.data.sets import ImageSet, Subset, TensorImages, unit_range
from fairswae.formats.images.class_folders import MAX_IMAGES, class_order
from fairswae.formats.images.reading import Picture, as_picture, channels_of, fit_picture

#: A dataset with no index has to be held in memory.
MAX_ITERABLE_BYTES = 2**32
# Resampling overshoots a little. Further outside [0, 1] is another scale.
OVERSHOOT = 0.25
_LUMA = (0.299, 0.587, 0.114)


class FromDataset(ImageData):
    """Datasets of (image, group) pairs. Each is read once at set-up, to check it and find its groups.

    An image is a PIL image, an array or a tensor, of bytes or of floats in [0, 1]. A group is a whole number or
    a name. Random transforms are seeded for each image and step, so that a run repeats on any number of devices.
    A checkpoint does not store the datasets, so pass them again to resume or to score.

    Args:
        train: Missing splits are held out of this one.
        class_names: Of the groups 0, 1, …, or the order of named groups. By default torchvision's `classes`,
            or else the groups themselves, sorted.
        image_size: A side, or (height, width). By default the images' own, or if they differ, at most 64.
        channels: 1 for grey, 3 for colour. By default colour if any image is.
        test_fraction: The share of each class held out for testing, unless `test` is given.
        in_memory: Keep the images, instead of asking the dataset at each step. Random transforms then act once.
    """

    def __init__(
        self,
        train: Dataset | Sequence[Any],
        val: Dataset | Sequence[Any] | None = None,
        test: Dataset | Sequence[Any] | None = None,
        class_names: Sequence[str] | None = None,
        image_size: int | tuple[int, int] | None = None,
        channels: int | None = None,
        test_fraction: float = 0.1,
        in_memory: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        require(0 <= test_fraction < 1, f"test_fraction must be from 0 to below 1, got {test_fraction}")
        # Not under the arguments' names, by which a checkpoint would try to store the datasets.
        given = {"train": train, "val": val, "test": test}
        self._datasets = {split: dataset for split, dataset in given.items() if dataset is not None}
        self._names = None if class_names is None else [str(name) for name in class_names]
        require(len(set(self._names or [])) == len(self._names or []), "class_names has a name twice")
        self.image_size, self.channels = checked_size(image_size, channels), channels
        self.test_fraction, self.in_memory = test_fraction, in_memory

    def prepare_data(self) -> None:
        """There is nothing that one process could do for the others."""

    def read(self) -> tuple[list[str], dict[str, ImageSet]]:
        sources = {split: _Source(dataset, split) for split, dataset in self._datasets.items()}
        surveys = {split: source.survey() for split, source in sources.items()}
        names = self._class_names(set(surveys["train"][0]))
        shapes = np.concatenate([shapes for _, shapes, _ in surveys.values()])
        found = common_shape(shapes, MAX_SIDE if (shapes[:, 1:] == shapes[0, 1:]).all() else DEFAULT_SIDE)
        shape = (self.channels or found[0], *(self.image_size or found[1:]))
        floats = any(floats for _, _, floats in surveys.values())
        splits: dict[str, ImageSet] = {}
        for split, source in sources.items():
            images = _DatasetImages(source, self._labels(surveys[split][0], names, split), shape, floats)
            splits[split] = images.held() if self.in_memory else images
        if "test" not in splits:
            kept, held = hold_out(splits["train"].labels, self.test_fraction, self.split_seed, "test")
            splits |= {"train": Subset(splits["train"], kept), "test": Subset(splits["train"], held)}
        return names, splits

    def _class_names(self, groups: set[int | str]) -> list[str]:
        train = self._datasets["train"]
        classes = getattr(train, "classes", None)
        own = list(dict.fromkeys(map(str, classes))) if isinstance(classes, list | tuple) else []
        # After a target_transform, `classes` may name something else than the groups.
        if self._names is None and groups == set(range(len(own))) and not getattr(train, "target_transform", None):
            self._names = own
        names = self._names or class_order(map(str, groups))
        check_classes(names, "the train dataset")
        return names

    def _labels(self, groups: list[int | str], names: list[str], split: str) -> Tensor:
        numbers: dict[int | str, int] = {name: label for label, name in enumerate(names)}
        labels = [numbers.get(group if isinstance(group, str) else self._name(group), -1) for group in groups]
        if -1 in labels:
            known = "class_names" if self._names else "the groups of the train dataset"
            raise InputError(f"group {groups[labels.index(-1)]!r} of the {split} dataset is not among {known}")
        return torch.tensor(labels)

    def _name(self, number: int) -> str:
        if self._names is None:
            return str(number)
        return self._names[number] if 0 <= number < len(self._names) else ""


class _Source:
    """A dataset whose items are checked and seeded, and whose faults name the item."""

    def __init__(self, dataset: Any, split: str) -> None:
        self.name = f"the {split} dataset"
        indexed = hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__")
        self.items = dataset if indexed and not isinstance(dataset, IterableDataset) else self._collect(dataset)
        require(len(self.items), f"{self.name} is empty")
        require(len(self.items) <= MAX_IMAGES, f"{self.name} is past the limit of {MAX_IMAGES:,} images")

    def sample(self, index: int, seed: int) -> tuple[Tensor, int | str]:
        with seeded("sample", seed):
            try:
                return as_sample(self.items[index])
            except (OSError, InputError) as error:
                raise InputError(f"item {index} of {self.name}: {error}") from error

    def survey(self) -> tuple[list[int | str], np.ndarray, bool]:
        """Every item's group and shape, and whether any image is of floats."""
        groups, shapes, floats = [], np.empty((len(self.items), 3), np.int64), False
        for index in progress(range(len(self.items)), f"Reading {self.name}", unit=" images"):
            image, group = self.sample(index, index)
            groups.append(group)
            shapes[index], floats = image.shape, floats or image.is_floating_point()
        return groups, shapes, floats

    def _collect(self, dataset: Any) -> list[tuple[Tensor, int | str]]:
        require(hasattr(dataset, "__iter__"), f"{self.name} needs __len__ and __getitem__, or __iter__")
        items, size = [], 0
        with seeded("collect"):  # every rank must get the same order
            for image, group in map(as_sample, dataset):
                items.append((image.clone(), group))
                size += image.nbytes + 1000
                require(size <= MAX_ITERABLE_BYTES, f"{self.name} is endless or too large to hold. Give it an index")
        return items


class _DatasetImages(ImageSet):
    def __init__(self, source: _Source, labels: Tensor, shape: Shape, floats: bool) -> None:
        self.source, self.labels, self.shape = source, labels, shape
        self.dtype = torch.float32 if floats else torch.uint8

    def take(self, indices: Tensor, seeds: Tensor) -> Tensor:
        images = torch.empty(len(indices), *self.shape, dtype=self.dtype)
        for row, (index, seed) in enumerate(zip(indices.tolist(), seeds.tolist(), strict=True)):
            image = fit_tensor(self.source.sample(index, seed)[0], self.shape)
            require(image.dtype in (self.dtype, torch.uint8), f"item {index} of {self.source.name} changed its type")
            images[row] = image if image.dtype == self.dtype else unit_range(image)
        return images

    def held(self) -> TensorImages:
        rows = torch.arange(len(self))
        return TensorImages(self.take(rows, rows), self.labels)


def as_sample(item: Any) -> tuple[Tensor, int | str]:
    """An (image, group) pair as (C, H, W) bytes or floats in [0, 1], and an int or a string."""
    require(isinstance(item, tuple | list), f"expected a pair (image, group), got a {type(item).__name__}")
    require(len(item) == 2, f"expected a pair (image, group), got {len(item)} parts")
    return _pixels(item[0]), _group(item[1])


def fit_tensor(image: Tensor, shape: Shape) -> Tensor:
    """Scale an image to cover the shape and crop its centre. Bytes come out as they would from a file."""
    if image.shape == shape:
        return image
    if image.dtype == torch.uint8:
        pixels = image.expand(3, -1, -1).permute(1, 2, 0).numpy()
        return torch.from_numpy(fit_picture(Picture(pixels, None), shape))
    if len(image) > shape[0]:
        image = (image * image.new_tensor(_LUMA)[:, None, None]).sum(0, keepdim=True)
    scale = min(image.shape[1] / shape[1], image.shape[2] / shape[2])
    for axis in (1, 2):
        length = max(round(scale * shape[axis]), 1)
        image = image.narrow(axis, (image.shape[axis] - length) // 2, length)
    return interpolate(image[None], shape[1:], mode="bilinear", antialias=True)[0].clamp(0, 1).expand(shape)


def _pixels(image: Any) -> Tensor:
    if isinstance(image, Image.Image):
        picture = as_picture(image)
        height, width = picture.pixels.shape[:2]
        return torch.from_numpy(fit_picture(picture, (channels_of(image), height, width)))
    if isinstance(image, Tensor):
        values, axes = image.detach().cpu().as_subclass(Tensor), (0, 2)
    elif isinstance(image, np.ndarray) and image.dtype.kind in "buif":
        values, axes = torch.from_numpy(image.astype(image.dtype.newbyteorder("="), order="C")), (2, 0)
    else:
        raise InputError(f"an image must be a PIL image, an array of numbers or a tensor, not a {type(image).__name__}")
    if values.ndim == 3 and values.shape[2] == 4 and values.shape[0] > 4 and values.dtype == torch.uint8:
        return _pixels(Image.fromarray(values.numpy()))  # RGBA
    if values.ndim == 2:
        values, axes = values[None], (0, 0)
    # Where both would fit, a tensor has its channels first and an array last.
    axis = next((axis for axis in axes if values.ndim == 3 and values.shape[axis] in (1, 3)), None)
    if axis is None or not values.numel():
        raise InputError(f"an image needs 1 or 3 channels, first or last, but has shape {tuple(image.shape)}")
    return _in_range(values.movedim(axis, 0))


def _in_range(values: Tensor) -> Tensor:
    if values.dtype == torch.uint8:
        return values
    if values.dtype == torch.uint16:
        return values.float() / 65535
    whole = not values.is_floating_point() and values.dtype != torch.bool
    values = unit_range(values)
    low, high = map(float, values.aminmax())
    if whole:
        require(low >= 0 and high <= 255, f"whole pixel values must be 0 to 255, but run from {low:g} to {high:g}")
        return values.byte()
    require(
        low >= -OVERSHOOT and high <= 1 + OVERSHOOT,
        f"pixel values must be in [0, 1], but run from {low:g} to {high:g}. Leave out any Normalize, or rescale them",
    )
    return values.clamp(0, 1)


def _group(group: Any) -> int | str:
    if isinstance(group, Tensor | np.ndarray | np.generic) and len(group.reshape(-1)) == 1:
        group = group.item()
    if isinstance(group, enum.Enum):
        return group.name
    if isinstance(group, int) or (isinstance(group, float) and group.is_integer()):
        return int(group)
    if not (isinstance(group, str) and group):
        raise InputError(f"a group must be one whole number or a name, not {group!r:.100}")
    return group
