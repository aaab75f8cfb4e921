"""Image files, rewritten as other classes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import torch
from PIL import Image
from torch import Tensor

from fairswae._support.errors import require
from fairswae.autoencoder.any_size import resized, working_size
from fairswae.autoencoder.inference.outputs import finite, names_a_grid, pairs_in_a_row, write_files, write_grid
from fairswae.autoencoder.labels import class_indices
from fairswae.autoencoder.model import NOT_CONDITIONAL, Autoencoder
from fairswae.data.images.chunks import Images
from fairswae.data.images.decoding import image_paths, read_images
from fairswae.data.sets import unit_range
from fairswae.formats.images.reading import fit_picture, open_image
from fairswae.reports.figures import as_image, save_picture

#: Stands for the source itself among the classes of a grid's columns.
SOURCE = -1


def write_translations(
    model: Autoencoder,
    sources: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    to: str | int | None = None,
    strength: float = 1.0,
) -> int:
    """Rewrite each image as other classes, as `fairswae translate` does.

    A model whose latent code is a map keeps each image's size and shape. Any other scales and crops it as in training.

    Args:
        model: A trained model of images, with a conditional decoder.
        sources: Image files, and folders of them.
        output: A new folder, which gets a PNG file for each translation, or a picture, which gets a grid of each
            image beside its translations. If there is one translation that keeps its size, the picture is just that.
        to: The name or the index of one class. By default each image is rewritten as every class.
        strength: How far to go, from 0 for the image itself to 1 for its translation.

    Returns:
        The number of images that were read.
    """
    output = Path(output).expanduser()
    is_picture = names_a_grid(output, model)
    require(model.conditional, NOT_CONDITIONAL)
    paths = image_paths(sources, output)
    classes = _target_classes(to, model.class_names)
    names = [model.class_names[index] for index in classes]

    if not is_picture:
        table = {"source": [path.as_posix() for path in paths for _ in names], "label": names * len(paths)}
        write_files(_pictures(model, paths, classes, strength), len(table["label"]), output, "labels.csv", table)
    elif model.code_stride and len(paths) == len(classes) == 1:
        save_picture(next(_pictures(model, paths, classes, strength)), output)
    else:
        sources_in_a_row = 1 if to is None else pairs_in_a_row(len(paths))
        titles = ["source", *names] * sources_in_a_row
        write_grid(_tiles(model, paths, [SOURCE, *classes], strength), model.image_shape, len(titles), output, titles)
    return len(paths)


def _target_classes(to: str | int | None, names: list[str]) -> list[int]:
    if to is None:
        return list(range(len(names)))
    # A command line has only text. Where classes are named by numbers, a number is a name.
    if isinstance(to, str) and to.isdecimal() and not any(map(str.isdecimal, names)):
        to = int(to)
    return class_indices(to, 1, names).tolist()


def _pictures(model: Autoencoder, paths: list[Path], classes: list[int], strength: float) -> Iterator[Image.Image]:
    """Each file as each class. A photograph that keeps its size is translated alone, since it may be large."""
    if not model.code_stride:
        for chunk in _tiles(model, paths, classes, strength).chunks():
            yield from map(as_image, chunk)
        return
    for path in paths:
        photo = _whole_photo(path, model.image_shape[0])
        for label in classes:
            yield as_image(finite(model.translate(photo[None], label, strength))[0])


def _tiles(model: Autoencoder, paths: list[Path], classes: list[int], strength: float) -> Images:
    """Each file as each class, all in the model's own shape."""
    tile_labels = torch.tensor(classes)

    def take(tiles: Tensor) -> Tensor:
        rows, source_of_tile = (tiles // len(classes)).unique(return_inverse=True)
        files = [paths[row] for row in rows.tolist()]
        labels = tile_labels[tiles % len(classes)]
        if not model.code_stride:
            return _translated(model, read_images(files, model.image_shape)[source_of_tile], labels, strength)

        framed = []
        for index, path in enumerate(files):
            thumbnail = _thumbnail(path, model.image_shape)
            own_labels = labels[source_of_tile == index]
            translations = _translated(model, thumbnail.expand(len(own_labels), -1, -1, -1), own_labels, strength)
            framed += [_letterboxed(image, model.image_shape) for image in translations]
        return torch.stack(framed)

    return Images(len(paths) * len(classes), take)


def _translated(model: Autoencoder, images: Tensor, labels: Tensor, strength: float) -> Tensor:
    translations = finite(model.translate(images, labels.clamp_min(0), strength))
    return torch.where(labels[:, None, None, None] == SOURCE, unit_range(images), translations)


def _whole_photo(path: Path, channels: int) -> Tensor:
    """(C, H, W) bytes, upright and at the file's own size."""
    picture = open_image(path)
    height, width, _ = picture.pixels.shape
    return torch.from_numpy(fit_picture(picture, (channels, height, width)))


def _thumbnail(path: Path, shape: Sequence[int]) -> Tensor:
    """The whole photograph as (C, h, w) bytes, at the size at which it is translated."""
    picture = open_image(path)
    height, width, _ = picture.pixels.shape
    return torch.from_numpy(fit_picture(picture, (shape[0], *working_size(height, width, min(shape[1:])))))


def _letterboxed(image: Tensor, shape: Sequence[int]) -> Tensor:
    """Scale a (C, h, w) image to fit into (C, H, W), and fill the rest with white."""
    _, height, width = shape
    scale = min(height / image.shape[1], width / image.shape[2])
    rows, columns = (max(round(scale * side), 1) for side in image.shape[1:])
    top = (height - rows) // 2
    left = (width - columns) // 2
    frame = image.new_ones(*shape)
    frame[:, top : top + rows, left : left + columns] = resized(image[None], (rows, columns))[0]
    return frame
