"""The autoencoder itself, in plain torch.

There is one path from an input to its latent code, and one back:

    input → encoder → noise → invertible maps → code
    code → inverse maps → decoder → output

`posterior`, `to_codes` and `from_codes` are that path. Training, scoring, inference and export all take it, and
training stops before the maps, which change no reconstruction. A code that is handed to others takes its noise from
`to_secret_codes`.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from fairswae._support.errors import InputError, require
from fairswae._support.precision import at_least_float32, tf32
from fairswae._support.seeding import seeded
from fairswae.autoencoder.any_size import at_own_size
from fairswae.autoencoder.codes.noise import Noise, Posterior
from fairswae.autoencoder.codes.places import NO_SAMPLES
from fairswae.autoencoder.codes.samplers import Sampler
from fairswae.autoencoder.codes.secret_noise import NOISE_VERSION, fresh_nonces, secret_key, secret_noise
from fairswae.autoencoder.domain import Domain, Pixels
from fairswae.autoencoder.labels import Labels, class_indices
from fairswae.autoencoder.networks import Network
from fairswae.autoencoder.networks.base import top_left
from fairswae.parts import Context, Part, Shapes
from fairswae.sliced import Prior, RadialBall
from fairswae.sliced.maps import MapChain

#: The input values that `encode` and `decode` put through a network at once.
INFERENCE_VALUES = 2**20
NOT_BUILT = "the model has no layers yet: fit it, or give it image_shape and class_names"
NOT_CONDITIONAL = (
    "this model's decoder is not class-conditional, so it cannot translate. Train one that is: "
    "--config quickstart_conditional for digits, --config translate_photos for photographs, "
    "or any config with --model.decoder.conditional=true"
)


class Autoencoder(nn.Module):
    """The two networks, and all that is done with codes between them. Each `Part` among its children joins in.

    Args:
        encoder: Inputs → codes. The domain has a default.
        decoder: Codes → raw outputs. The domain has a default.
        prior: What the codes should cover.
        sampler: What `sample` draws codes from, once it is fitted.
        domain: What the rows are. Images by default.
        channels_last: Lay images out pixel by pixel.

    Attributes:
        code_scale: The standard deviation of the prior along one axis.
        defaulted: The names of the networks that were left to the domain.
        noise_version: How `encode` draws its noise. A model from an earlier release keeps the way that it had.
    """

    code_scale: float

    def __init__(
        self,
        encoder: nn.Module | None = None,
        decoder: nn.Module | None = None,
        prior: Prior | None = None,
        sampler: Sampler | None = None,
        domain: Domain | None = None,
        channels_last: bool = True,
    ) -> None:
        super().__init__()
        self.domain = Pixels() if domain is None else domain
        self.defaulted = [name for name, given in (("encoder", encoder), ("decoder", decoder)) if given is None]
        default_encoder, default_decoder = self.domain.default_networks()
        self.encoder = default_encoder if encoder is None else encoder
        self.decoder = default_decoder if decoder is None else decoder
        self.prior = RadialBall() if prior is None else prior
        self.sampler = sampler
        self.channels_last = channels_last
        self.image_shape: tuple[int, ...] = ()
        self.class_names: list[str] = []
        self.is_built = False
        self.noise_version = NOISE_VERSION

    # Parts

    def named_parts(self) -> dict[str, Part]:
        """Every part that is a child or in a list of children, by the prefix of its entries in `state_dict`."""
        modules: dict[str, Any] = {}
        for name, child in self._modules.items():
            if isinstance(child, nn.ModuleList):
                modules |= {f"{name}.{index}": member for index, member in enumerate(child)}
            else:
                modules[name] = child
        return {name: module for name, module in modules.items() if isinstance(module, Part)}

    def context(self) -> Context:
        """What the parts are told about the model."""
        _, output_shape = self.domain.shapes(self.image_shape)
        shapes = self._shapes(output_shape, self.prior.dim, self.code_scale)
        members = [*self.named_parts().values(), self.domain, self.prior]
        return Context(shapes, self.conditional, members, codes_are_maps=bool(self.code_stride))

    @property
    def active_noise(self) -> Noise | None:
        """The part that adds noise to the codes, if there is one."""
        return next((part for part in self.named_parts().values() if isinstance(part, Noise)), None)

    @property
    def maps(self) -> MapChain:
        """The invertible maps between the codes that the networks exchange and those that users see."""
        return MapChain.among(self.named_parts().values())

    # Building

    def make_layers(self, shape: Sequence[int], class_names: Sequence[str], domain: Domain) -> None:
        """Size the networks and the parts, with weights from torch's generator.

        Args:
            shape: Of one stored row.
            class_names: In the order of the labels.
            domain: What the rows are.
        """
        self.image_shape = tuple(shape)
        self.class_names = list(class_names)
        if type(domain) is not type(self.domain):
            defaults = dict(zip(("encoder", "decoder"), domain.default_networks(), strict=True))
            for name in self.defaulted:
                setattr(self, name, defaults[name])
        self.domain = domain

        # The networks store their scale among their weights. The parts' must not depend on the run's seed, which a
        # loaded model learns only later.
        network_scale = float(self.prior.sample(1000).std(0).mean())
        with seeded("code scale"):
            self.code_scale = float(self.prior.sample(4000).float().std(0).mean())

        self.link_parts()
        input_shape, output_shape = domain.shapes(self.image_shape)
        _build_network(self.encoder, self._shapes(input_shape, self.encoder_width, network_scale))
        _build_network(self.decoder, self._shapes(output_shape, self.prior.dim, network_scale))
        # The noise comes first, since the networks are tried with it.
        context = self.context()
        noise = self.active_noise
        if noise is not None:
            noise.build_layers(context)
        self._try_networks()
        for part in self.named_parts().values():
            if part is not noise:
                part.build_layers(context)
        self.is_built = True

    def link_parts(self) -> None:
        """Let each part find the others."""
        context = self.context()
        parts = self.named_parts().values()
        noises = [type(part).__name__ for part in parts if isinstance(part, Noise)]
        require(len(noises) <= 1, f"a model takes one kind of noise, not {' and '.join(noises)}. Set code_noise to 0")
        for part in parts:
            part.link_parts(context)
            if context.codes_are_maps and not part.takes_maps:
                raise InputError(f"{type(part).__name__} needs latent codes that are vectors, but these are maps")

    @property
    def encoder_width(self) -> int:
        """The number of outputs that the encoder must have: h, or a multiple of it for some kinds of noise."""
        noise = self.active_noise
        return self.prior.dim * (1 if noise is None else noise.outputs_per_dim)

    def _shapes(self, row: Sequence[int], latent_dim: int, code_scale: float) -> Shapes:
        channels, height, width = (*row, 1, 1)[:3]
        return Shapes(channels, height, width, latent_dim, len(self.class_names), code_scale)

    def _try_networks(self) -> None:
        """Run them on two blank inputs, so that a mismatch is named before training."""
        like = next(self.parameters(), torch.zeros(()))
        input_shape, output_shape = self.domain.shapes(self.image_shape)
        noun = self.domain.noun
        dim = self.prior.dim
        wanted = f"the prior has dim {dim}"
        if self.encoder_width != dim:
            wanted += f", for which {type(self.active_noise).__name__} needs {self.encoder_width} outputs"
        try:
            with torch.no_grad(), evaluating(self):
                blank = like.new_zeros((2, *input_shape))
                found = tuple(self._run_encoder(blank).shape[1:])
                fits = found == (self.encoder_width, *self.map_size(input_shape))
                require(fits, f"the encoder gives codes of shape {found}, but {wanted}")
                _, outputs = self(blank, like.new_zeros(2, dtype=torch.long))
                found = tuple(outputs.shape[1:])
                message = f"the decoder gives {noun} of shape {found}, but the data has {output_shape}"
                if self.code_stride:
                    message += f". Choose a --data.image_size that is a multiple of {self.code_stride}"
                require(found == output_shape, message)
        except RuntimeError as error:
            reason = str(error).splitlines()[0] + self.domain.networks_advice
            message = f"the networks do not fit {noun} of shape {input_shape} and codes of {dim}: {reason}"
            raise InputError(message) from error

    # Facts

    @property
    def device(self) -> torch.device:
        """Where the weights are."""
        return self.prior.anchor.device

    @property
    def dtype(self) -> torch.dtype:
        """The weights' dtype."""
        return self.prior.anchor.dtype

    @property
    def conditional(self) -> bool:
        """Whether the decoder is class-conditional: given the label beside the code."""
        return bool(getattr(self.decoder, "conditional", False))

    @property
    def code_stride(self) -> int:
        """If a code is a map, the side in pixels that one of its places stands for. Otherwise 0."""
        return getattr(self.encoder, "code_stride", 0)

    def map_size(self, shape: Sequence[int]) -> tuple[int, ...]:
        """The height and the width of the map of a (C, H, W) image, or () if a code is a vector."""
        if not self.code_stride:
            return ()
        return tuple(math.ceil(side / self.code_stride) for side in shape[1:])

    @property
    def fitted_sampler(self) -> Sampler | None:
        """The sampler, if there is one and training has fitted it."""
        if self.sampler is not None and self.sampler.fitted:
            return self.sampler
        return None

    @property
    def sampler_name(self) -> str:
        """What `sample` draws codes from: the sampler's class, or "prior"."""
        sampler = self.fitted_sampler
        return "prior" if sampler is None else type(sampler).__name__

    @property
    def knows_classes(self) -> bool:
        """Whether `sample` can be asked for a class."""
        return self.conditional or self.fitted_sampler is not None

    def require_samples(self) -> None:
        """Refuse to go on if the model cannot generate, which is so where a code is a map."""
        require(not self.code_stride, NO_SAMPLES)

    # Inference. These check their inputs, work in chunks, and compute no gradients.

    def accept(self, images: Any) -> Tensor:
        """Check what a user gives to `encode` or `translate`, and turn it into stored rows."""
        shape = self.image_shape
        if self.code_stride and shape:
            images = self.domain.at_own_size(images, shape[0])
            shape = (shape[0], *images.shape[2:])
        return self.domain.accept(images, shape)

    def encode(self, images: Any, generator: torch.Generator | None = None) -> Tensor:
        """Turn inputs into latent codes.

        Args:
            images: (N, C, H, W) floats in [0, 1] or bytes, Pillow's images, or a table. Where a code is a map,
                H and W are free.
            generator: A generator on the CPU for any noise. Whoever knows or guesses its seed can subtract that, so
                leave it out for codes that you hand on. They then get secret noise, drawn anew in each call.

        Returns:
            (N, h) codes or (N, h, H′, W′) maps, on the model's device.
        """
        rows = self.accept(images)
        if generator is None and self.noise_version > 1:
            return self.secret_codes(rows)
        return self.in_chunks(lambda chunk: self.to_codes(self.prepare(chunk), generator), rows)

    def secret_codes(self, rows: Tensor, nonces: Tensor | None = None) -> Tensor:
        """Encode with noise that only a holder of the weights can predict.

        Args:
            rows: N stored rows.
            nonces: (N, 3) words that choose each row's noise. By default they are drawn anew.

        Returns:
            (N, h) codes, on the model's device.
        """
        if self.active_noise is None:
            return self.in_chunks(lambda chunk: self.to_codes(self.prepare(chunk)), rows)
        key = self.noise_key()

        def encoded(chunk: Tensor, chunk_nonces: Tensor) -> Tensor:
            return self.to_secret_codes(self.prepare(chunk), key, chunk_nonces)

        return self.in_chunks(encoded, rows, fresh_nonces(rows) if nonces is None else nonces)

    def noise_key(self) -> Tensor:
        """The (8,) words of the secret noise's key, which follow from the weights."""
        return secret_key(filter(torch.is_tensor, self.state_dict().values()))

    def decode(self, codes: Tensor, labels: Labels | None = None) -> Tensor:
        """Turn latent codes into images or rows.

        Args:
            codes: (N, h) codes, or (N, h, H′, W′) maps.
            labels: Class names or indices, one for each code or one for all. A conditional decoder needs them.

        Returns:
            (N, C, H, W) floats in [0, 1], or a table's (N, C) rows.
        """
        codes = torch.as_tensor(codes, dtype=self.dtype)
        dim = self.prior.dim
        wanted = (dim, "H′", "W′") if self.code_stride else (dim,)
        fits = codes.shape[1:2] == (dim,) and codes.ndim == 1 + len(wanted) and all(codes.shape[1:])
        require(fits, f"codes must have shape (N, {', '.join(map(str, wanted))}), got {tuple(codes.shape)}")
        inputs = [codes]
        if self.conditional:
            inputs.append(class_indices(labels, len(codes), self.class_names))
        return self.in_chunks(self.from_codes, *inputs, zoom=self.code_stride)

    def translate(self, images: Any, labels: Labels, strength: float = 1.0) -> Tensor:
        """Rewrite images as other classes. The codes get no noise, so an image always has the same translation.

        Args:
            images: As for `encode`.
            labels: Class names or indices, one for each image or one for all.
            strength: How far to go, from 0 for the image itself to 1 for its translation.

        Returns:
            The translations, as `decode` gives them. Where a code is a map, they have the images' own size.
        """
        require(self.conditional, NOT_CONDITIONAL)
        require(0 <= strength <= 1, f"strength must be from 0 to 1, got {strength}")
        if strength < 1:
            self.domain.require_pictures(f"strength blends images, not {self.domain.noun}")
        rows = self.accept(images)

        def translated(chunk: Tensor, classes: Tensor) -> Tensor:
            inputs = self.prepare(chunk)
            translations = self.translated(inputs, classes)
            return translations if strength == 1 else translations.to(inputs.dtype).lerp_(inputs, 1 - strength)

        return self.in_chunks(translated, rows, class_indices(labels, len(rows), self.class_names))

    def sample(self, n: int, labels: Labels | None = None) -> Tensor:
        """Generate new images or rows.

        Args:
            n: How many.
            labels: Their classes, if the decoder or the sampler knows classes. Random ones by default.

        Returns:
            The samples, as `decode` gives them.
        """
        return self.decode(*self.draw(n, labels))

    def draw(self, n: int, labels: Labels | None = None) -> tuple[Tensor, Tensor]:
        """Draw what `sample` decodes. That happens on the CPU, so that all devices generate alike.

        Args:
            n: How many codes.
            labels: As for `sample`.

        Returns:
            (n, h) codes, and their (n,) class indices.
        """
        require(n >= 0, f"cannot draw {n} samples")
        require(self.is_built, NOT_BUILT)
        self.require_samples()
        indices = None
        if labels is not None and self.knows_classes:
            indices = class_indices(labels, n, self.class_names)

        if self.fitted_sampler is not None:
            sampler = self._on_cpu(self.fitted_sampler)
            indices = sampler.draw_labels(n) if indices is None else indices.cpu()
            codes = sampler.draw(indices)
            return MapChain(map(self._on_cpu, self.maps.symmetries))(codes), indices

        codes = self._on_cpu(self.prior).sample(n)
        if indices is not None:
            return codes, indices
        if self.conditional:
            return codes, torch.randint(len(self.class_names), (n,))
        return codes, torch.zeros(n, dtype=torch.long)

    def encoder_outputs(self, rows: Tensor) -> Tensor:
        """Run the encoder alone on N stored rows, for those who draw the noise on its outputs many times."""
        return self.in_chunks(lambda chunk: self._run_encoder(self.prepare(chunk)), rows)

    def posterior_of_rows(self, rows: Tensor) -> Posterior:
        """The distribution of the codes of N stored rows, before the invertible maps."""
        outputs = self.encoder_outputs(rows)
        with torch.no_grad(), evaluating(self):
            return self.add_noise(outputs)

    def in_chunks(self, function: Callable[..., Tensor], *inputs: Tensor, zoom: int = 1) -> Tensor:
        """Apply a function in evaluation mode and without gradients, to a bounded number of rows at a time.

        Args:
            function: Takes a chunk of each input, on the model's device.
            inputs: Tensors with N rows each.
            zoom: Where a code is a map, how many times the images are higher and wider than the first input.

        Returns:
            The N rows of the results.
        """
        require(self.is_built, NOT_BUILT)
        input_shape, _ = self.domain.shapes(self.image_shape)
        row_values = math.prod(input_shape)
        if self.code_stride:
            row_values = max(row_values, input_shape[0] * inputs[0].shape[2:].numel() * zoom**2)
        chunk_size = max(INFERENCE_VALUES // row_values, 1)
        results = []
        with torch.no_grad(), evaluating(self), tf32(allowed=False):
            for chunks in zip(*(tensor.split(chunk_size) for tensor in inputs), strict=True):
                results.append(function(*(chunk.to(self.device) for chunk in chunks)))
        return (torch.cat(results) if results[1:] else results[0]).contiguous()  # a lone photograph may be large

    def _on_cpu(self, module: Any) -> Any:
        if self.device.type == "cpu":
            return module
        return copy.deepcopy(module).cpu()

    # The path from an input to its code, and back. These check nothing, and keep gradients.

    def prepare(self, rows: Tensor) -> Tensor:
        """Turn N stored rows, such as bytes, into the encoder's inputs."""
        return self.domain.prepare(rows, self.dtype, self.channels_last)

    def posterior(self, inputs: Tensor, noiseless: bool = False) -> Posterior:
        """Run the encoder and the noise.

        Args:
            inputs: N prepared rows.
            noiseless: Leave out all that hides detail, so that a code is its mean.

        Returns:
            The distribution of their (N, h) codes, before the invertible maps.
        """
        outputs = self._run_encoder(inputs)
        noise = self.active_noise
        if noiseless and noise is not None:
            return Posterior(noise.noiseless(outputs))
        return self.add_noise(outputs)

    def add_noise(self, outputs: Tensor) -> Posterior:
        """Turn the encoder's outputs into the distribution of the codes."""
        noise = self.active_noise
        return Posterior(outputs) if noise is None else noise(outputs)

    def to_codes(self, inputs: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Take the whole path forward.

        Args:
            inputs: N prepared rows.
            generator: As for `encode`.

        Returns:
            The (N, h) codes that users see.
        """
        codes = self.posterior(inputs).sample(generator=generator)
        return self.maps(codes).to(self.dtype)

    def to_secret_codes(self, inputs: Tensor, key: Tensor, nonces: Tensor) -> Tensor:
        """Take the whole path forward, with secret noise.

        Args:
            inputs: N prepared rows.
            key: As from `noise_key`.
            nonces: (N, 3) words that choose each row's noise.

        Returns:
            The (N, h) codes that users see.
        """
        codes, std = self.posterior(inputs)
        if std is not None:
            codes = codes + std * secret_noise(key, nonces, self.prior.dim).to(codes)
        return self.maps(codes).to(self.dtype)

    def from_codes(self, codes: Tensor, labels: Tensor | None = None) -> Tensor:
        """Take the whole path back.

        Args:
            codes: (N, h) codes that users see.
            labels: (N,) class indices, if the decoder is conditional.

        Returns:
            N rows on the scale of the data.
        """
        return self.domain.output(self.raw_outputs(self.maps.inverse(codes), labels))

    def translated(self, inputs: Tensor, labels: Tensor) -> Tensor:
        """Take the path forward without noise, and back with other labels.

        Args:
            inputs: N prepared rows, of any size where a code is a map.
            labels: (N,) class indices.

        Returns:
            N rows on the scale of the data.
        """

        def through_networks(sources: Tensor) -> Tensor:
            codes = self.posterior(sources, noiseless=True).mean
            outputs = self.domain.output(self.raw_outputs(codes, labels))
            return top_left(outputs, sources.shape[2], sources.shape[3]) if self.code_stride else outputs

        if self.code_stride:
            return at_own_size(through_networks, inputs, min(self.image_shape[1:]))
        return through_networks(inputs)

    def raw_outputs(self, codes: Tensor, labels: Tensor | None) -> Tensor:
        """Run the decoder.

        Args:
            codes: (N, h) codes from before the invertible maps.
            labels: (N,) class indices, which only a conditional decoder is given.

        Returns:
            Its N outputs, which for images are logits.
        """
        codes = codes.to(self.dtype)
        if self.conditional:
            return self.decoder(codes, labels)
        return self.decoder(codes)

    def forward(self, images: Tensor, labels: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Encode and decode, as training does.

        Args:
            images: N prepared rows.
            labels: (N,) class indices, if the decoder is conditional.

        Returns:
            The (N, h) codes before the invertible maps, and the decoder's raw outputs.
        """
        codes = self.posterior(images).sample()
        return codes, self.raw_outputs(codes, labels)

    def _run_encoder(self, inputs: Tensor) -> Tensor:
        return at_least_float32(self.encoder(inputs))


def _build_network(network: nn.Module, shapes: Shapes) -> None:
    """Size a network that sizes itself, unless it has its weights already."""
    if isinstance(network, Network) and not network.state_dict():
        network.build(shapes)


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Put a model in evaluation mode, then give each layer its previous mode back."""
    modes = {layer: layer.training for layer in model.modules()}
    model.eval()
    try:
        yield
    finally:
        for layer, training in modes.items():
            layer.training = training
