"""The autoencoder itself, in plain torch: rows → codes → rows."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from fairswae._support.errors import InputError, require
from fairswae._support.ranks import own_rows
from fairswae._support.seeding import seeded
from fairswae.autoencoder.codes.samplers import Sampler
from fairswae.autoencoder.codes.swirl import swirled, usable_turns
from fairswae.autoencoder.domain import Domain, Pixels
from fairswae.autoencoder.labels import Labels, class_indices
from fairswae.autoencoder.networks import Network, Shapes
from fairswae.sliced import Prior, RadialBall
from fairswae.sliced.flow import SlicedFlow

INFERENCE_VALUES = 2**20  # input values that `encode` and `decode` put through a network at once
MAX_FLOW_STEPS = 1000
NOT_BUILT = "the model has no layers yet: fit it, or give it image_shape and class_names"
NOT_TOLD_THE_CLASS = (
    "this model's decoder is not told the class, so it cannot translate. Train one that is: "
    "--config quickstart_conditional for digits, --config natural_images for photographs, "
    "or any config with --model.decoder.conditional=true"
)


class Autoencoder(nn.Module):
    """The networks, and all that is done with codes between them. Its arguments are described in `FairSWAE`."""

    #: The standard deviation of the prior along one axis.
    code_scale: float

    def __init__(
        self,
        encoder: nn.Module | None = None,
        decoder: nn.Module | None = None,
        prior: Prior | None = None,
        sampler: Sampler | None = None,
        domain: Domain | None = None,
        flow_steps: int = 0,
        swirl: float = 0.0,
        code_noise: float = 0.0,
        channels_last: bool = True,
    ) -> None:
        super().__init__()
        require(0 <= flow_steps <= MAX_FLOW_STEPS, f"flow_steps must be 0 to {MAX_FLOW_STEPS:,}, got {flow_steps}")
        require(0 <= code_noise < 1, f"code_noise must be from 0 to below 1, got {code_noise}")
        self.domain = Pixels() if domain is None else domain
        #: The networks that were left to their default, which depends on the domain.
        self.defaulted = [name for name, given in (("encoder", encoder), ("decoder", decoder)) if given is None]
        defaults = self.domain.default_networks()
        self.encoder = defaults[0] if encoder is None else encoder
        self.decoder = defaults[1] if decoder is None else decoder
        self.prior = RadialBall() if prior is None else prior
        self.flow = SlicedFlow(self.prior.dim, flow_steps)
        self.sampler = sampler
        self.flow_steps = flow_steps
        self.swirl = swirl
        self.turns = usable_turns(swirl, self.prior)
        self.code_noise = code_noise
        self.channels_last = channels_last
        self.image_shape: tuple[int, ...] = ()
        self.class_names: list[str] = []
        self.is_built = False

    def make_layers(self, shape: Sequence[int], class_names: Sequence[str], domain: Domain) -> Shapes:
        """Size the networks and the sampler, with weights from torch's generator. Returns what the decoder was told."""
        self.image_shape = tuple(shape)
        self.class_names = list(class_names)
        if domain.__class__ is not self.domain.__class__:
            for name, network in zip(("encoder", "decoder"), domain.default_networks(), strict=True):
                setattr(self, name, network if name in self.defaulted else getattr(self, name))
        self.domain = domain
        code_scale = float(self.prior.sample(1000).std(0).mean())
        with seeded("code scale"):  # the noise must not change with the seed, which a loaded model learns only later
            self.code_scale = float(self.prior.sample(4000).float().std(0).mean())
        for network, own in zip((self.encoder, self.decoder), domain.shapes(self.image_shape), strict=True):
            shapes = Shapes(*(*own, 1, 1)[:3], self.prior.dim, len(class_names), code_scale)  # type: ignore[call-arg]
            if isinstance(network, Network) and not network.state_dict():
                network.build(shapes)
        self._try_networks()
        shapes = shapes._replace(code_scale=self.code_scale)
        if self.sampler is not None:
            self.sampler.set_up(shapes)
        self.is_built = True
        return shapes

    def _try_networks(self) -> None:
        """Run them on two blank inputs, so that a mismatch is named before training."""
        like = next(self.parameters(), torch.zeros(()))
        shape, rebuilt = self.domain.shapes(self.image_shape)
        noun, dim = self.domain.noun, self.prior.dim
        try:
            with torch.no_grad(), evaluating(self):
                blank = like.new_zeros((2, *shape))
                found = tuple(self.encoder(blank).shape[1:])
                require(found == (dim,), f"the encoder gives codes of shape {found}, but the prior has dim {dim}")
                found = tuple(self(blank, like.new_zeros(2, dtype=torch.long))[1].shape[1:])
                require(found == rebuilt, f"the decoder gives {noun} of shape {found}, but the data has {rebuilt}")
        except RuntimeError as error:
            reason = str(error).splitlines()[0] + self.domain.networks_advice
            raise InputError(f"the networks do not fit {noun} of shape {shape} and codes of {dim}: {reason}") from error

    @property
    def device(self) -> torch.device:
        return self.prior.anchor.device

    @property
    def dtype(self) -> torch.dtype:
        return self.prior.anchor.dtype

    @property
    def conditional(self) -> bool:
        """Whether the decoder is given the label."""
        return bool(getattr(self.decoder, "conditional", False))

    @property
    def sampler_name(self) -> str:
        """What `sample` draws codes from. Until training has ended, that is the prior."""
        return type(self.sampler).__name__ if self.sampler is not None and self.sampler.fitted else "prior"

    @property
    def knows_classes(self) -> bool:
        """Whether `sample` can be asked for a class."""
        return self.conditional or self.sampler_name != "prior"

    @property
    def noise_level(self) -> float | Tensor:
        """σ."""
        return self.code_noise

    def encode(self, images: Any, generator: torch.Generator | None = None) -> Tensor:
        """(N, C, H, W) floats in [0, 1] or bytes, Pillow's images, or a table → (N, h) codes, on the model's device.

        Any noise is drawn anew in each call, or from a `generator` on the CPU.
        """
        rows = self.domain.accept(images, self.image_shape)
        return self._infer(lambda part: self.to_codes(self.prepare(part), generator), rows)

    def decode(self, codes: Tensor, labels: Labels | None = None) -> Tensor:
        """(N, h) codes → (N, C, H, W) floats in [0, 1], or (N, C) rows. A conditional decoder needs labels."""
        codes, dim = torch.as_tensor(codes, dtype=self.dtype), self.prior.dim
        require(codes.shape[1:] == (dim,), f"codes must have shape (N, {dim}), got {tuple(codes.shape)}")
        inputs = [class_indices(labels, len(codes), self.class_names)] if self.conditional else []
        return self._infer(self.from_codes, codes, *inputs)

    def translate(self, images: Any, labels: Labels) -> Tensor:
        """The same images as other classes. Labels are names or indices, one for each image or one for all.

        The codes get no noise, so an image always has the same translation.
        """
        require(self.conditional, NOT_TOLD_THE_CLASS)
        rows = self.domain.accept(images, self.image_shape)

        def translated(part: Tensor, asked: Tensor) -> Tensor:
            codes = (1 - self.noise_level**2) ** 0.5 * self.encoder(self.prepare(part))
            return self.domain.output(self.decoder(codes, asked))

        return self._infer(translated, rows, class_indices(labels, len(rows), self.class_names))

    def sample(self, n: int, labels: Labels | None = None) -> Tensor:
        """Generate n images, of the classes in `labels` if the decoder or the sampler knows the classes."""
        return self.decode(*self.draw(n, labels))

    def draw(self, n: int, labels: Labels | None = None) -> tuple[Tensor, Tensor]:
        """The codes and labels behind every sample. They are drawn on the CPU, so that all devices generate alike."""
        require(n >= 0, f"cannot draw {n} samples")
        require(self.is_built, NOT_BUILT)
        source: Any = self.prior if self.sampler_name == "prior" else self.sampler
        source = source if self.device.type == "cpu" else copy.deepcopy(source).cpu()
        if isinstance(source, Sampler):
            labels = source.draw_labels(n) if labels is None else class_indices(labels, n, self.class_names).cpu()
            return swirled(source.draw(labels), self.turns), labels
        codes = source.sample(n)
        if self.conditional and labels is not None:
            return codes, class_indices(labels, n, self.class_names)
        return codes, torch.randint(len(self.class_names), (n,)) if self.conditional else torch.zeros(n).long()

    def prepare(self, rows: Tensor) -> Tensor:
        """Stored rows as the encoder takes them."""
        return self.domain.prepare(rows, self.dtype, self.channels_last)

    def to_codes(self, inputs: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """`encode` of prepared rows, without checks."""
        return self.finished(self.noisy(self.encoder(inputs), generator=generator))

    def finished(self, codes: Tensor) -> Tensor:
        """The codes that users and scores see, from those that the networks exchange."""
        return swirled(self.flow(codes), self.turns)

    def from_codes(self, codes: Tensor, *labels: Tensor) -> Tensor:
        """`decode`, without checks."""
        return self.domain.output(self.decoder(self.flow.inverse(swirled(codes, -self.turns)), *labels))

    def forward(self, images: Tensor, labels: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The codes, before the flow and the swirl, and the reconstruction's logits, with gradients."""
        codes = self.noisy(self.encoder(images))
        return codes, self.raw_outputs(codes, labels)

    def raw_outputs(self, codes: Tensor, labels: Tensor | None) -> Tensor:
        """The decoder's outputs for codes from before the flow and the swirl."""
        return self.decoder(codes, labels) if self.conditional else self.decoder(codes)

    def coarsened(self, codes: Tensor) -> Tensor:
        """The encoder's outputs, less any detail that is taken out before the noise is added."""
        return codes

    def code_means(self, rows: Tensor) -> tuple[Tensor, float]:
        """Before any flow, the code of a stored row is Gaussian. These are the means, and the standard deviation."""
        means = self._infer(lambda part: self.coarsened(self.encoder(self.prepare(part))), rows)
        level = float(self.noise_level)
        return (1 - level**2) ** 0.5 * means, level * self.code_scale

    def noisy(self, codes: Tensor, total: int | None = None, generator: torch.Generator | None = None) -> Tensor:
        """Codes with their noise. Where they are this rank's of `total`, all of it is drawn, so that ranks agree."""
        if not self.code_noise:
            return codes
        codes = self.coarsened(codes)
        if generator is not None:
            noise = torch.randn(codes.shape, generator=generator).to(codes)
        elif total is None:
            noise = torch.randn_like(codes)
        else:
            noise = codes.new_empty(total, codes.shape[1]).normal_()[own_rows(total)]
        level = self.noise_level
        level = level.to(codes.device) if isinstance(level, Tensor) else level
        return (1 - level**2) ** 0.5 * codes + level * self.code_scale * noise

    def _infer(self, network: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        require(self.is_built, NOT_BUILT)
        rows = max(INFERENCE_VALUES // math.prod(self.domain.shapes(self.image_shape)[0]), 1)
        parts = zip(*(tensor.split(rows) for tensor in inputs), strict=True)
        with torch.no_grad(), evaluating(self):
            return torch.cat([network(*(t.to(self.device) for t in part)) for part in parts]).contiguous()


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Put a model in evaluation mode, then give each layer its own mode back."""
    modes = {layer: layer.training for layer in model.modules()}
    model.eval()
    try:
        yield
    finally:
        for layer, training in modes.items():
            layer.training = training
