"""Invertible maps of latent codes, and chains of them."""

from collections.abc import Iterable

from torch import Tensor

from fairswae.parts import Part


class InvertibleMap(Part):
    """Base of the maps between the codes that the networks exchange and the codes that users see.

    `encode` applies a model's maps and `decode` undoes them, so they change no reconstruction. A subclass defines
    `forward` and `inverse`, and usually `fit_to_codes`.

    Attributes:
        preserves_prior: Whether draws from the prior are still such draws after the map. Such a map comes last, and
            the fair term sees the codes after it. Since anyone can undo it, scores are also given without it.
    """

    preserves_prior: bool = False
    takes_maps = False

    def forward(self, codes: Tensor) -> Tensor:
        """Map (N, h) codes to (N, h) codes."""
        raise NotImplementedError

    def inverse(self, codes: Tensor) -> Tensor:
        """Undo `forward` on (N, h) codes."""
        raise NotImplementedError


class MapChain(tuple[InvertibleMap, ...]):
    """Maps that are applied one after another. An empty chain is the identity."""

    @classmethod
    def among(cls, parts: Iterable[object]) -> "MapChain":
        """The maps among some parts, in their order, but with those that preserve the prior last."""
        maps = [part for part in parts if isinstance(part, InvertibleMap)]
        return cls(sorted(maps, key=lambda part: part.preserves_prior))

    def __call__(self, codes: Tensor) -> Tensor:
        """Apply every map to (N, h) codes."""
        for invertible in self:
            codes = invertible(codes)
        return codes

    def inverse(self, codes: Tensor) -> Tensor:
        """Undo every map on (N, h) codes."""
        for invertible in reversed(self):
            codes = invertible.inverse(codes)
        return codes

    @property
    def symmetries(self) -> "MapChain":
        """The end of the chain, which preserves the prior."""
        return MapChain(invertible for invertible in self if invertible.preserves_prior)
