"""All that depends on the kind of data: the base of the domains, and that of images."""

import copy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn

from fairswae._support.errors import InputError, require
from fairswae._support.plugins import DEFAULT_DOMAINS
from fairswae._support.progress import progress
from fairswae.autoencoder.grids import image_grids
from fairswae.autoencoder.jitter import jittered
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder, VectorDecoder, VectorEncoder
from fairswae.autoencoder.terms.reconstruction import (
    BCE,
    MSE,
    BCEPlusL1,
    Reconstruction,
    cross_entropy,
    swapped_cross_entropy,
)
from fairswae.data.images.decoding import image_paths, read_images
from fairswae.data.sets import unit_range
from fairswae.formats.images.reading import are_pictures, as_picture, fit_picture
from fairswae.formats.tables.spreadsheet import as_text
from fairswae.sliced.sorting import on_host

Shape = tuple[int, ...]
#: The files that are read at once.
BATCH = 256
PAPER_LOSS = BCEPlusL1()


class Encoding(NamedTuple):
    """Files to be encoded, and the model's side of it."""

    sources: list[Path]
    #: Options for reading them: `id_column`, `encoding` and `decimal`.
    reading: dict[str, Any]
    #: The `FairSWAE`.
    model: Any

    @property
    def shape(self) -> Shape:
        """The shape of one stored row."""
        return self.model.image_shape

    @property
    def encode(self) -> Callable[..., Tensor]:
        """The model's `encode`."""
        return self.model.encode

    @property
    def key(self) -> str:
        """A hash of the weights. Reports show it, so it is no secret."""
        return self.model.weights_digest()


class Domain:
    """Base of the domains, and itself that of rows of numbers, of any shape, that the networks take as they are.

    A row has three forms. It is *stored* as the data holds it, such as an image's bytes. It is *prepared* as the
    encoder takes it. The decoder gives it *raw*, such as an image's logits.

    Attributes:
        noun: What messages and scores call the rows.
        has_pictures: Whether they are images, which can be drawn and judged by a critic.
        index_suffix: Ends the name of the file that says which row of a .npy of codes is which.
        networks_advice: Ends the message about networks that do not fit.
    """

    noun = "rows"
    has_pictures = False
    index_suffix = ".ids.csv"
    networks_advice = ""

    # Defaults

    @property
    def is_default(self) -> bool:
        """Whether a model chooses this domain by itself for such rows, so that a checkpoint need not name it."""
        return False

    def default_networks(self) -> tuple[nn.Module, nn.Module]:
        """A new encoder and a new decoder, for a model that is given none."""
        return VectorEncoder(), VectorDecoder()

    @property
    def default_loss(self) -> nn.Module:
        """The reconstruction loss of a model that is given none."""
        return self.adapted(MSE())

    def adapted(self, loss: nn.Module) -> nn.Module:
        """A reconstruction loss, or a copy of it that compares this domain's `copies`."""
        message = f"{type(loss).__name__} is for pixels. Leave the reconstruction loss out"
        require(not isinstance(loss, BCE | BCEPlusL1), message)
        if isinstance(loss, Reconstruction):
            loss = copy.copy(loss)
            loss.output = self.copies
        return loss

    def takes_rows_like(self, source: Mapping[str, Any]) -> bool:
        """Whether each input means what it did to the model with these arguments, so that its weights carry over."""
        return True

    # The forms of a row

    def shapes(self, row: Shape) -> tuple[Shape, Shape]:
        """The shapes of a prepared row and of a raw output, given that of a stored row."""
        return row, row

    def accept(self, values: Any, shape: Shape) -> Tensor:
        """Check and convert what a user gives to `encode`.

        Args:
            values: N rows, in any form that the domain takes.
            shape: Of one stored row, or () if that is not known yet.

        Returns:
            N stored rows.
        """
        values = torch.as_tensor(values)
        expected = ", ".join(map(str, ("N", *shape)))
        fits = not shape or values.shape[1:] == shape
        require(fits, f"{self.noun} must have shape ({expected}), got {tuple(values.shape)}")
        return values

    def at_own_size(self, values: Any, channels: int) -> Tensor:
        """Stack what a user gives to a model that takes images of any size, as (N, C, H, W), without scaling it."""
        pictures = values if isinstance(values, list | tuple) else [values]
        if are_pictures(pictures):
            upright = [as_picture(picture) for picture in pictures]
            sizes = {picture.pixels.shape[:2] for picture in upright}
            require(len(sizes) == 1, "each image keeps its size, so give those of different sizes in separate calls")
            height, width = sizes.pop()
            values = np.stack([fit_picture(picture, (channels, height, width)) for picture in upright])
        values = torch.as_tensor(values)
        fits = values.ndim == 4 and all(values.shape[1:])
        require(fits, f"{self.noun} must have shape (N, {channels}, H, W), got {tuple(values.shape)}")
        return values

    def prepare(self, values: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
        """Turn stored rows into the encoder's inputs.

        Args:
            values: N stored rows.
            dtype: The encoder's.
            channels_last: Whether the model lays images out pixel by pixel.

        Returns:
            N prepared rows.
        """
        return values.to(dtype)

    def jittered(self, inputs: Tensor, amount: float, total: int, seed: int) -> Tensor:
        """Augment the encoder's inputs a little, at random.

        Args:
            inputs: This rank's prepared rows.
            amount: The model's `jitter`.
            total: The size of the whole batch.
            seed: For the random draws, which must not depend on the number of ranks.

        Returns:
            The changed rows, in the same shape.
        """
        raise InputError(f"jitter is for images and tables, not for a {type(self).__name__}. Set it to 0")

    def wanted(self, inputs: Tensor) -> Tensor:
        """The part of N prepared rows that the decoder should give back."""
        return inputs

    def copies(self, raw: Tensor) -> Tensor:
        """Bring N raw outputs to the scale of `wanted`."""
        return raw

    def output(self, raw: Tensor) -> Tensor:
        """Bring N raw outputs to the scale of the data."""
        return self.copies(raw)

    # Scores and pictures

    @property
    def is_audited(self) -> bool:
        """Whether a model is judged by what its codes leak, and not by the samples that it draws."""
        return not self.has_pictures

    def row_errors(self, raw: Tensor, wanted: Tensor) -> dict[str, Tensor]:
        """Compute any errors that `reconstruction_scores` needs.

        Args:
            raw: N raw outputs.
            wanted: What they should be.

        Returns:
            (N,) errors, by name.
        """
        return {}

    def reconstruction_scores(self, errors: Mapping[str, Tensor], means: Tensor, shares: Tensor) -> dict[str, float]:
        """Sum up a split's errors.

        Args:
            errors: The (N,) results of `row_errors`, and the "unexplained" share of the variance.
            means: (G, ...) mean rows, which a model that ignores its input would give.
            shares: (G,) shares of the split in which it would give them.

        Returns:
            Scores by name. The first is the one that curves and tables show.
        """
        return {"unexplained": float(errors["unexplained"].mean())}

    def collapse_warning(self, scores: Mapping[str, Any]) -> str:
        """What to say of a model that reconstructs no better than the mean row, given its final scores."""
        return "the codes tell nothing about the rows, so hiding the group is no feat. Train longer, or raise max_leak"

    def require_pictures(self, message: str) -> None:
        """Refuse something that needs images with this message, unless the rows are images."""
        require(self.has_pictures, message)

    def pictures(self, model: Any, examples: Mapping[int, Tensor]) -> dict[str, Image.Image]:
        """Draw what shows a model's progress on such rows.

        Args:
            model: The autoencoder.
            examples: One row, as `wanted` gives it, for each of some class indices.

        Returns:
            Pictures by name.
        """
        return image_grids(model, examples) if self.has_pictures else {}

    # Files

    def encode_files(self, job: Encoding) -> tuple[Tensor, str, Sequence[Any]]:
        """Read files, and return their (N, h) codes with the title and the N cells of a column that names them."""
        raise InputError(f"a {type(self).__name__} reads no files. Give its rows to `encode` in Python")

    @property
    def exported_graphs(self) -> tuple[str, ...]:
        """What an export holds, of "encoder", "decoder" and "generator"."""
        return ("encoder", "decoder", "generator") if self.has_pictures else ("encoder", "decoder")

    def exported(self, rows: Tensor) -> Tensor:
        """Prepare N float32 rows inside an exported encoder."""
        return self.prepare(rows, torch.float32, channels_last=False)

    def export_facts(self) -> dict[str, Any]:
        """What an exported file's metadata must say about its inputs."""
        return {}


class Pixels(Domain):
    """Images with values in [0, 1], of which the decoder gives the logits."""

    noun = "images"
    has_pictures = True
    index_suffix = ".paths.csv"

    @property
    def is_default(self) -> bool:
        return type(self) is Pixels

    def default_networks(self) -> tuple[nn.Module, nn.Module]:
        return SmallEncoder(), FourierDecoder()

    @property
    def default_loss(self) -> nn.Module:
        return PAPER_LOSS

    def adapted(self, loss: nn.Module) -> nn.Module:
        return loss

    def accept(self, values: Any, shape: Shape) -> Tensor:
        # Pillow's images are fitted as files are. Others are refused if they have another shape or scale.
        pictures = values if isinstance(values, list | tuple) else [values]
        if are_pictures(pictures):
            values = np.stack([fit_picture(as_picture(picture), shape) for picture in pictures])  # type: ignore[arg-type]
        values = super().accept(values, shape)
        if values.dtype != torch.uint8 and on_host(values) and values.numel():
            low, high = map(float, values.detach().aminmax())
            # Resampling overshoots a little. Far outside is another scale, which would give wrong codes.
            require(low >= -0.25 and high <= 1.25, f"images must be in [0, 1], but range from {low:g} to {high:g}")
        return values

    def prepare(self, values: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
        layout = torch.channels_last if channels_last else torch.contiguous_format
        return unit_range(values, dtype).contiguous(memory_format=layout)

    def jittered(self, inputs: Tensor, amount: float, total: int, seed: int) -> Tensor:
        return jittered(inputs, amount, total, seed)

    def copies(self, raw: Tensor) -> Tensor:
        return raw.sigmoid()

    def row_errors(self, raw: Tensor, wanted: Tensor) -> dict[str, Tensor]:
        return {"rl": cross_entropy(raw, wanted), "rl_paper": swapped_cross_entropy(raw, wanted)}

    def reconstruction_scores(self, errors: Mapping[str, Tensor], means: Tensor, shares: Tensor) -> dict[str, float]:
        pixels = means.clamp(0, 1).flatten(1)
        entropies = (torch.special.entr(pixels) + torch.special.entr(1 - pixels)).mean(1)
        return {
            "rl": float(errors["rl"].mean()),
            "rl_paper": float(errors["rl_paper"].mean()),
            "rl_mean_image": float(entropies @ shares),
        }

    def collapse_warning(self, scores: Mapping[str, Any]) -> str:
        return (
            f"reconstruction (rl {scores['rl']:.4f}) is no better than the mean image "
            f"({scores['rl_mean_image']:.4f}). A model that ignores its input can look perfectly fair, so F and "
            "W mean nothing here. Train longer, lower kappa2 or raise kappa2_warmup"
        )

    def encode_files(self, job: Encoding) -> tuple[Tensor, str, Sequence[Any]]:
        require(not any(job.reading.values()), "--id-column, --encoding and --decimal are for tables")
        paths = image_paths(job.sources)
        codes = []
        for start in progress(range(0, len(paths), BATCH), "Encoding", unit="batch", leave=False):
            images = read_images(paths[start : start + BATCH], job.shape)
            codes.append(job.encode(images).float().cpu())
        # With ./ in front, a name like =1.png is text to a spreadsheet and still opens the file.
        names = [name if as_text(name) == name else f"./{name}" for name in map(Path.as_posix, paths)]
        return torch.cat(codes), "path", names

    def exported(self, rows: Tensor) -> Tensor:
        return rows


def default_domain(shape: Shape, columns: nn.Module | None) -> tuple[Domain, nn.Module | None]:
    """Choose the domain of a model that was given none.

    Args:
        shape: Of one stored row.
        columns: How a table's columns are prepared, if that is known.

    Returns:
        The domain, and the columns that it uses.
    """
    if len(shape) == 3:
        return Pixels(), columns
    message = f"image_shape must be (C, H, W), or (C,) for a table, got {shape}. Or give a domain"
    require(len(shape) in DEFAULT_DOMAINS, message)
    return resolve_name(DEFAULT_DOMAINS[len(shape)])(shape, columns)
