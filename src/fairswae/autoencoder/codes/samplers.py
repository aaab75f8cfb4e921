"""Samplers: models of where the trained codes lie, to draw from in place of the prior."""

import math
import warnings
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from fairswae._support.errors import require
from fairswae.autoencoder.networks import Shapes

#: Over all classes. Each has a covariance matrix in the checkpoint.
MAX_COMPONENTS = 256
#: Codes for each component and dimension. A Gaussian fitted to fewer would come close to storing them.
CODES_PER_DIMENSION = 4


class Sampler(nn.Module):
    """Base of the samplers. A subclass makes buffers in `build`, fills them in `fit`, and defines `draw`.

    Args:
        shares: How often each class is drawn, in the order of the classes. Equally by default.
    """

    counts: Tensor

    def __init__(self, shares: Sequence[float] | None = None) -> None:
        super().__init__()
        self.shares = None if shares is None else [float(share) for share in shares]
        valid = self.shares is None or (0 < sum(self.shares) < math.inf and min(self.shares) >= 0)
        require(valid, f"shares must be finite, not negative and not all zero, got {shares}")

    def set_up(self, shapes: Shapes) -> None:
        """`build`, whether or not a subclass calls this class's."""
        Sampler.build(self, shapes)
        self.build(shapes)

    def learn(self, classes: Sequence[Tensor]) -> None:
        """`fit`, likewise."""
        Sampler.fit(self, classes)
        self.fit(classes)

    def build(self, shapes: Shapes) -> None:
        """Make the buffers, once the number of classes and the size of a code are known."""
        given = len(self.shares or range(shapes.classes))
        require(given == shapes.classes, f"the sampler has {given} shares for {shapes.classes} classes")
        self.register_buffer("counts", torch.zeros(shapes.classes))  # of the codes that it was fitted to

    def fit(self, classes: Sequence[Tensor]) -> None:
        """Learn from each class's (n, h) codes, which are on the CPU."""
        self.counts.copy_(torch.tensor([len(codes) for codes in classes]))

    def draw(self, labels: Tensor) -> Tensor:
        """One code for each class index, from torch's global generator."""
        raise NotImplementedError

    def traced(self, labels: Tensor) -> Tensor:
        """`draw` for an export, in which nothing may depend on a tensor's values."""
        return self.draw(labels)

    @property
    def fitted(self) -> bool:
        return bool(self.counts.any())

    def draw_labels(self, n: int) -> Tensor:
        """Class indices in random order, each within one of its exact share of n."""
        shares = torch.tensor(self.shares or [1.0] * len(self.counts), dtype=torch.float64)
        places = (torch.randperm(n) + torch.rand((), dtype=torch.float64)) / max(n, 1)
        return torch.searchsorted(shares.cumsum(0)[:-1] / shares.sum(), places.double(), right=True)


class ClassMixture(Sampler):
    """A mixture of Gaussians for each class.

    Args:
        components: The most Gaussians for a class. A small class gets fewer, and borrows spread from the others.
        shares: How often each class is drawn, in the order of the classes. Equally by default.
        spread: The factor on each Gaussian's width. Below 1, samples are more typical and less varied.
    """

    weights: Tensor
    means: Tensor
    factors: Tensor

    def __init__(self, components: int = 16, shares: Sequence[float] | None = None, spread: float = 1.0) -> None:
        super().__init__(shares)
        require(0 < spread < math.inf, f"spread must be positive, got {spread}")
        require(components >= 1, f"components must be 1 or more, got {components}")
        self.components, self.spread = components, spread

    def build(self, shapes: Shapes) -> None:
        super().build(shapes)
        grid = shapes.classes, max(min(self.components, MAX_COMPONENTS // shapes.classes), 1)
        self.register_buffer("weights", torch.zeros(grid))
        self.register_buffer("means", torch.zeros(*grid, shapes.latent_dim))
        self.register_buffer("factors", torch.zeros(*grid, shapes.latent_dim, shapes.latent_dim))

    def fit(self, classes: Sequence[Tensor]) -> None:
        super().fit(classes)
        everyone = torch.cat(list(classes)).double()
        dim = everyone.shape[1]
        centred = torch.cat([codes.double() - codes.double().mean(0) for codes in classes])
        pooled = centred.T @ centred / len(centred) + 1e-6 * torch.eye(dim) * (
            everyone.var(0, correction=0).mean() + 1e-6
        )
        self.weights.zero_()
        for label, codes in enumerate(classes):
            codes = codes.double() if len(codes) else everyone
            for index, members in enumerate(self._memberships(codes).T):
                mass = members.sum().clamp_min(1e-12)
                mean = members @ codes / mass
                scatter = (codes - mean).T @ ((codes - mean) * members[:, None])
                borrowed = dim / CODES_PER_DIMENSION  # as if so many more codes had the usual spread
                self.weights[label, index], self.means[label, index] = mass / len(codes), mean
                self.factors[label, index] = torch.linalg.cholesky((scatter + borrowed * pooled) / (mass + borrowed))

    def draw(self, labels: Tensor) -> Tensor:
        picks = labels * self.weights.shape[1] + torch.multinomial(self.weights[labels].float(), 1)[:, 0]
        codes = self.spread * torch.randn(len(labels), self.means.shape[2], dtype=self.means.dtype)
        means, factors = self.means.flatten(0, 1), self.factors.flatten(0, 1)
        for pick in picks.unique().tolist():
            rows = picks == pick
            codes[rows] = means[pick] + codes[rows] @ factors[pick].T
        return codes

    def traced(self, labels: Tensor) -> Tensor:
        if type(self).draw is not ClassMixture.draw:
            return self.draw(labels)
        weights, zeros = self.weights[labels], torch.zeros_like(self.means[labels, 0])
        picks = (weights / -torch.rand_like(weights).clamp(1e-12, 1 - 1e-7).log()).argmax(1)  # a race of exponentials
        noise = self.spread * torch.randn_like(zeros)
        return self.means[labels, picks] + (self.factors[labels, picks] @ noise[:, :, None])[:, :, 0]

    def _memberships(self, codes: Tensor) -> Tensor:
        """(n, components) shares of each code."""
        from sklearn.mixture import GaussianMixture

        count = min(self.weights.shape[1], len(codes) // (CODES_PER_DIMENSION * codes.shape[1]))
        if count <= 1:
            return codes.new_ones(len(codes), 1)
        points = (codes / codes.std().clamp_min(1e-12)).numpy()
        mixture = GaussianMixture(count, reg_covar=1e-3, tol=0.01, max_iter=20, random_state=0)
        with warnings.catch_warnings(action="ignore"):  # that it has not converged: it need not
            return torch.from_numpy(mixture.fit(points).predict_proba(points))
