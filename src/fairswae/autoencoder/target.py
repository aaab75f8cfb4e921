"""A small head that predicts a target from the codes, so that they keep what the user needs."""

from torch import Tensor, nn
from torch.nn import functional

from fairswae.autoencoder.networks.base import Shapes, require_sizes
from fairswae.errors import require


class TargetHead(nn.Module):
    """Its loss is cross-entropy for a target of classes, and the squared error for a standardised number.

    Args:
        weight: Of that loss.
        width: Of its hidden layer.
    """

    def __init__(self, weight: float = 1.0, width: int = 32) -> None:
        super().__init__()
        require(weight >= 0, f"the target's weight must be zero or more, got {weight}")
        require_sizes(width=width)
        self.weight, self.width = weight, width

    def build(self, shapes: Shapes, outputs: int) -> None:
        """One output stands for a number, and several for classes."""
        self.scale = shapes.code_scale
        self.layers = nn.Sequential(nn.Linear(shapes.latent_dim, self.width), nn.SiLU(), nn.Linear(self.width, outputs))

    def forward(self, codes: Tensor, targets: Tensor) -> Tensor:
        """(N,) losses. A target that is NaN is unknown, and costs nothing."""
        guesses, known = self.layers(codes / self.scale).to(codes.dtype), targets.nan_to_num()
        if guesses.shape[1] == 1:
            return (guesses[:, 0] - known).square() * ~targets.isnan()
        return functional.cross_entropy(guesses, known.long(), reduction="none") * ~targets.isnan()
