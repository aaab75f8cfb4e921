"""A small classifier of latent codes that trains itself, beside whatever optimizer trains the encoder."""

import math
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import require
from fairswae._support.precision import at_least_float32

#: The most classes that get a logit each. It is prime, so that labels in even steps seldom share one.
MAX_CLASSES = 251
MAX_WIDTH = 4096
MAX_MEMORY = 1_000_000
#: A batch replaces at most this share of the memory, so that the probe always learns from several.
MAX_NEW_SHARE = 0.5
#: AdamW's settings. Little momentum lets the probe follow an encoder that moves.
BETAS = (0.5, 0.99)
WEIGHT_DECAY = 0.05


class OnlineProbe(nn.Module):
    """A network with two hidden layers, its AdamW state, and a memory of recent codes to learn from.

    All three are buffers. So no optimizer sees the weights, and `state_dict` holds all that a resumed run needs.

    Args:
        width: The size of the hidden layers.
        memory: R, the number of recent codes that it keeps.
        lr: Its learning rate.

    Attributes:
        weights: All layers' weights and biases, as one vector.
        codes: (R, h) recent codes, the newest first.
        labels: (R,) their labels.
        filled: (R,) ones for the rows of the memory that hold a code, and zeros for the rest.
        scale: The spread of one coordinate, by which inputs are divided.
    """

    weights: Tensor
    exp_avg: Tensor
    exp_avg_sq: Tensor
    steps: Tensor
    codes: Tensor
    labels: Tensor
    filled: Tensor
    scale: Tensor

    def __init__(self, width: int, memory: int, lr: float) -> None:
        super().__init__()
        require(1 <= width <= MAX_WIDTH, f"a probe's width must be 1 to {MAX_WIDTH:,}, got {width}")
        require(2 <= memory <= MAX_MEMORY, f"a probe's memory must be 2 to {MAX_MEMORY:,} codes, got {memory}")
        require(0 < lr < math.inf, f"a probe's lr must be positive, got {lr}")
        self.width = width
        self.memory = memory
        self.lr = lr
        for name in ("weights", "exp_avg", "exp_avg_sq"):
            self.register_buffer(name, torch.zeros(0))
        self.register_buffer("steps", torch.zeros(()))
        self.register_buffer("codes", torch.zeros(memory, 0))
        self.register_buffer("labels", torch.zeros(memory, dtype=torch.long))
        self.register_buffer("filled", torch.zeros(memory))
        self.register_buffer("scale", torch.ones(()))

    def build(self, dim: int, outputs: int, scale: float) -> None:
        """Draw the first weights from torch's generator.

        Args:
            dim: h, the size of a code.
            outputs: The number of logits.
            scale: The standard deviation of one coordinate of a code.
        """
        layers = [nn.Linear(*sizes) for sizes in pairwise([dim, self.width, self.width, outputs])]
        weights = torch.cat([tensor.detach().flatten() for layer in layers for tensor in (layer.weight, layer.bias)])
        self.weights = weights.to(self.scale)
        self.exp_avg = torch.zeros_like(self.weights)
        self.exp_avg_sq = torch.zeros_like(self.weights)
        self.codes = self.scale.new_zeros(self.memory, dim)
        self.scale.fill_(scale)

    @property
    def dim(self) -> int:
        """h, or 0 before `build`."""
        return self.codes.shape[1]

    @property
    def outputs(self) -> int:
        """The number of logits."""
        hidden_weights = self.width * (self.dim + 1) + self.width * (self.width + 1)
        return (len(self.weights) - hidden_weights) // (self.width + 1)

    def forward(self, codes: Tensor) -> Tensor:
        """Turn (N, h) codes into (N, outputs) logits, with gradients for the codes alone."""
        return self._logits(codes, self.weights.clone())  # `learn` may change them before the backward pass

    def learn(self, codes: Tensor, targets: Tensor, row_weights: Tensor) -> Tensor:
        """Take one step of AdamW on a weighted cross-entropy.

        Args:
            codes: (N, h) codes.
            targets: (N,) indices of the logits that should be high.
            row_weights: (N,) weights, which need not sum to one.

        Returns:
            The (N, outputs) logits from before the step.
        """
        with torch.enable_grad():
            weights = at_least_float32(self.weights).detach().requires_grad_()
            logits = self._logits(codes.detach(), weights)
            losses = functional.cross_entropy(logits, targets, reduction="none")
            loss = (losses * row_weights).sum() / row_weights.sum().clamp_min(1e-12)
            (gradient,) = torch.autograd.grad(loss, weights)
        self._adamw(gradient.nan_to_num(0, 0, 0).to(self.weights))
        return logits.detach()

    def remember(self, codes: Tensor, labels: Tensor) -> int:
        """Put a batch in the memory, in place of the oldest codes. Of a large batch, evenly spaced rows are taken.

        Args:
            codes: (N, h) codes. Rows that overflowed, as on a step that a gradient scaler skips, do not count.
            labels: (N,) whole numbers.

        Returns:
            The number of rows at the start of the memory that are new.
        """
        stride = math.ceil(len(codes) / (MAX_NEW_SHARE * self.memory))
        codes = codes.detach()[::stride]
        is_finite = codes.isfinite().all(1)
        new_rows = {"codes": codes.nan_to_num(0, 0, 0), "labels": labels[::stride], "filled": is_finite}
        for name, rows in new_rows.items():
            buffer = getattr(self, name)
            buffer.copy_(torch.cat([rows.to(buffer), buffer])[: self.memory])
        return len(codes)

    def balancing_weights(self, targets: Tensor) -> Tensor:
        """Given the (R,) targets of the memory's rows, return (R,) weights that sum to one for each target."""
        filled = at_least_float32(self.filled)
        counts = filled.new_zeros(self.outputs).index_add_(0, targets, filled)
        return filled / counts[targets].clamp_min(1)

    def _logits(self, codes: Tensor, weights: Tensor) -> Tensor:
        features = codes / self.scale
        weights = weights.to(features.dtype)
        shapes = list(pairwise([self.dim, self.width, self.width, self.outputs]))
        pieces = weights.split([size for inputs, outputs in shapes for size in (inputs * outputs, outputs)])
        for layer, (inputs, outputs) in enumerate(shapes):
            if layer:
                features = functional.silu(features)
            features = functional.linear(features, pieces[2 * layer].view(outputs, inputs), pieces[2 * layer + 1])
        return features

    def _adamw(self, gradient: Tensor) -> None:
        """torch's own function would read the step count back from the device."""
        beta1, beta2 = BETAS
        self.steps += 1
        self.exp_avg.lerp_(gradient, 1 - beta1)
        self.exp_avg_sq.lerp_(gradient.square(), 1 - beta2)
        steps = at_least_float32(self.steps)
        mean = self.exp_avg / (1 - beta1**steps)
        spread = (self.exp_avg_sq / (1 - beta2**steps)).sqrt_().add_(1e-8)
        self.weights.mul_(1 - self.lr * WEIGHT_DECAY).addcdiv_(mean, spread, value=-self.lr)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Take the sizes from the saved state, if no batch has given them yet."""
        if not self.dim:
            for name in ("weights", "exp_avg", "exp_avg_sq", "codes"):
                if prefix + name in state_dict:
                    setattr(self, name, self.scale.new_zeros(state_dict[prefix + name].shape))
        super()._load_from_state_dict(state_dict, prefix, *rest)
