"""All that depends on the kind of data: the base of the domains, and that of images."""

import copy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from fairswae._support.errors import InputError, require
from fairswae._support.progress import progress
from fairswae.autoencoder.jitter import jittered
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder, VectorDecoder, VectorEncoder
from fairswae.autoencoder.terms.reconstruction import (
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
BATCH = 256  # files that are read at once
PAPER_LOSS = BCEPlusL1()


class Encoding(NamedTuple):
    """Files to be encoded, and the model's side of it."""

    sources: list[Path]
    #: Options for reading them: `id_column`, `encoding` and `decimal`.
    reading: dict[str, Any]
    shape: Shape
    encode: Callable[..., Tensor]
    #: A hash of the weights, for noise that has to repeat.
    key: str


class Domain:
    """Base of the domains, and itself that of rows of numbers, of any shape, that the networks take as they are."""

    #: What messages and scores call the rows.
    noun = "rows"
    #: Whether they can be drawn, and judged by a critic. Otherwise the codes are audited for a leak instead.
    has_pictures = False
    #: Of the file that says which row of a .npy of codes is which.
    index_suffix = ".ids.csv"
    #: Ends the message about networks that do not fit.
    networks_advice = ""

    def default_networks(self) -> tuple[nn.Module, nn.Module]:
        return VectorEncoder(), VectorDecoder()

    @property
    def default_loss(self) -> nn.Module:
        return self.adapted(MSE())

    def adapted(self, loss: nn.Module) -> nn.Module:
        """A reconstruction loss, or a copy of it that compares this domain's `copies`."""
        require(not isinstance(loss, BCEPlusL1), "BCEPlusL1 is for pixels. Leave the reconstruction loss out")
        if isinstance(loss, Reconstruction):
            loss = copy.copy(loss)
            loss.output = self.copies
        return loss

    def shapes(self, row: Shape) -> tuple[Shape, Shape]:
        """Of what the encoder takes, and of what the decoder gives."""
        return row, row

    def accept(self, values: Any, shape: Shape) -> Tensor:
        """What a user gives to `encode`, as stored rows."""
        values = torch.as_tensor(values)
        wanted = ", ".join(map(str, ("N", *shape)))
        fits = not shape or values.shape[1:] == shape
        require(fits, f"{self.noun} must have shape ({wanted}), got {tuple(values.shape)}")
        return values

    def prepare(self, values: Tensor, dtype: torch.dtype, channels_last: bool) -> Tensor:
        """Stored rows as the encoder takes them."""
        return values.to(dtype)

    def jittered(self, inputs: Tensor, amount: float, total: int, seed: int) -> Tensor:
        """This rank's prepared rows of a batch of `total`, changed a little at random."""
        raise InputError(f"jitter is for images and tables, not for a {type(self).__name__}. Set it to 0")

    def wanted(self, inputs: Tensor) -> Tensor:
        """The part of the encoder's inputs that the decoder should give back."""
        return inputs

    def copies(self, raw: Tensor) -> Tensor:
        """The decoder's raw outputs, on the scale of `wanted`."""
        return raw

    def output(self, raw: Tensor) -> Tensor:
        """The decoder's raw outputs, on the scale of the data."""
        return self.copies(raw)

    def row_errors(self, raw: Tensor, wanted: Tensor) -> dict[str, Tensor]:
        """Any (N,) errors that `reconstruction_scores` needs."""
        return {}

    def reconstruction_scores(self, errors: Mapping[str, Tensor], means: Tensor, shares: Tensor) -> dict[str, float]:
        """A split's scores, the chief one first. A model that ignores its input gives the `means`, in these shares."""
        return {"unexplained": float(errors["unexplained"].mean())}

    def collapse_warning(self, scores: Mapping[str, Any]) -> str:
        return "the codes tell nothing about the rows, so hiding the group is no feat. Train longer, or raise max_leak"

    def encode_files(self, job: Encoding) -> tuple[Tensor, str, Sequence[Any]]:
        """The codes, and the title and the cells of a column that tells which row is which."""
        raise InputError(f"a {type(self).__name__} reads no files. Give its rows to `encode` in Python")

    def exported(self, rows: Tensor) -> Tensor:
        """`prepare`, inside an exported encoder."""
        return self.prepare(rows, torch.float32, channels_last=False)

    def export_facts(self) -> dict[str, Any]:
        """What an exported file's metadata must say about its inputs."""
        return {}


class Pixels(Domain):
    """Images with values in [0, 1], of which the decoder gives the logits."""

    noun = "images"
    has_pictures = True
    index_suffix = ".paths.csv"

    def default_networks(self) -> tuple[nn.Module, nn.Module]:
        return SmallEncoder(), FourierDecoder()

    @property
    def default_loss(self) -> nn.Module:
        return PAPER_LOSS

    def adapted(self, loss: nn.Module) -> nn.Module:
        return loss

    def accept(self, values: Any, shape: Shape) -> Tensor:
        """Pillow's images are fitted as files are. Others are refused if they have another shape or scale."""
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
        shades = means.clamp(0, 1).flatten(1)
        entropies = (torch.special.entr(shades) + torch.special.entr(1 - shades)).mean(1)
        scores = {name: float(errors[name].mean()) for name in ("rl", "rl_paper")}
        return scores | {"rl_mean_image": float(entropies @ shares)}

    def collapse_warning(self, scores: Mapping[str, Any]) -> str:
        return (
            f"reconstruction (rl {scores['rl']:.4f}) is no better than the mean image "
            f"({scores['rl_mean_image']:.4f}). A model that ignores its input can look perfectly fair, so F and "
            "W mean nothing here. Train longer, lower kappa2 or raise kappa2_warmup"
        )

    def encode_files(self, job: Encoding) -> tuple[Tensor, str, Sequence[Any]]:
        require(not any(job.reading.values()), "--id-column, --encoding and --decimal are for tables")
        paths = image_paths(job.sources)
        starts = progress(range(0, len(paths), BATCH), "Encoding", unit="batch", leave=False)
        codes = [job.encode(read_images(paths[start : start + BATCH], job.shape)).float().cpu() for start in starts]
        # With ./ in front, a name like =1.png is text to a spreadsheet and still opens the file.
        names = [name if as_text(name) == name else f"./{name}" for name in map(Path.as_posix, paths)]
        return torch.cat(codes), "path", names

    def exported(self, rows: Tensor) -> Tensor:
        return rows
