"""Samplers: density models of the trained latent codes, to draw from in place of the prior.

This is ex-post density estimation (Ghosh et al., 2020).
"""

import math
import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from fairswae._support.errors import require
from fairswae.parts import Context, Part, Shapes, TrainingCodes

#: Over all classes. Each has a covariance matrix in the checkpoint.
MAX_COMPONENTS = 256
#: Codes for each component and dimension. A Gaussian fitted to fewer would come close to storing them.
CODES_PER_DIMENSION = 4


class Sampler(Part):
    """Base of the samplers. A subclass makes buffers in `build`, fills them in `fit`, and defines `draw`.

    It need not call this class's `build` and `fit`.

    Args:
        shares: How often each class is drawn, in the order of the classes. Equally by default.

    Attributes:
        counts: (K,) numbers of codes that it was fitted to, which are zero until then.
    """

    fitted_state = ("",)
    takes_maps = False
    counts: Tensor

    def __init__(self, shares: Sequence[float] | None = None) -> None:
        super().__init__()
        self.shares = None
        if shares is not None:
            self.shares = [float(share) for share in shares]
            valid = 0 < sum(self.shares) < math.inf and min(self.shares) >= 0
            require(valid, f"shares must be finite, not negative and not all zero, got {shares}")

    def build_layers(self, context: Context) -> None:
        Sampler.build(self, context.shapes)
        self.build(context.shapes)

    def reset_fit(self) -> None:
        self.counts.zero_()

    def fit_to_codes(self, codes: TrainingCodes) -> None:
        classes = codes.by_class()
        Sampler.fit(self, classes)
        self.fit(classes)

    def build(self, shapes: Shapes) -> None:
        """Make the buffers, once the number of classes and the size of a code are known."""
        if self.shares:
            given = len(self.shares)
            require(given == shapes.classes, f"the sampler has {given} shares for {shapes.classes} classes")
        self.register_buffer("counts", torch.zeros(shapes.classes))

    def fit(self, classes: Sequence[Tensor]) -> None:
        """Learn from each class's (n, h) codes, which are on the CPU."""
        self.counts.copy_(torch.tensor([len(codes) for codes in classes]))

    def draw(self, labels: Tensor) -> Tensor:
        """Draw (N, h) codes for (N,) class indices, from torch's global generator."""
        raise NotImplementedError

    def traced(self, labels: Tensor) -> Tensor:
        """Do as `draw` does, inside an export, where no shape or branch may depend on a tensor's values."""
        return self.draw(labels)

    @property
    def fitted(self) -> bool:
        """Whether it can draw yet."""
        return bool(self.counts.any())

    def draw_labels(self, n: int) -> Tensor:
        """Draw (n,) class indices by systematic sampling, so that each class is within one of its exact share."""
        shares = torch.tensor(self.shares or [1.0] * len(self.counts), dtype=torch.float64)
        edges = shares.cumsum(0)[:-1] / shares.sum()
        levels = (torch.randperm(n) + torch.rand((), dtype=torch.float64)) / max(n, 1)
        return torch.searchsorted(edges, levels.double(), right=True)


class ClassMixture(Sampler):
    """A Gaussian mixture model for each class.

    Args:
        components: The most Gaussians for a class. A small class gets fewer, and borrows spread from the others.
        shares: How often each class is drawn, in the order of the classes. Equally by default.
        spread: The factor on each Gaussian's width. Below 1, samples are more typical and less varied.

    Attributes:
        weights: (K, components) mixing weights.
        means: (K, components, h) means.
        factors: (K, components, h, h) Cholesky factors of the covariances.
    """

    weights: Tensor
    means: Tensor
    factors: Tensor

    def __init__(self, components: int = 16, shares: Sequence[float] | None = None, spread: float = 1.0) -> None:
        super().__init__(shares)
        require(0 < spread < math.inf, f"spread must be positive, got {spread}")
        require(components >= 1, f"components must be 1 or more, got {components}")
        self.components = components
        self.spread = spread

    def build(self, shapes: Shapes) -> None:
        super().build(shapes)
        components = max(min(self.components, MAX_COMPONENTS // shapes.classes), 1)
        dim = shapes.latent_dim
        self.register_buffer("weights", torch.zeros(shapes.classes, components))
        self.register_buffer("means", torch.zeros(shapes.classes, components, dim))
        self.register_buffer("factors", torch.zeros(shapes.classes, components, dim, dim))

    def fit(self, classes: Sequence[Tensor]) -> None:
        super().fit(classes)
        all_codes = torch.cat(list(classes)).double()
        pooled_covariance = _pooled_covariance(classes, all_codes)
        # Each covariance is shrunk towards the pooled one, as if so many more codes had that spread.
        pseudo_count = all_codes.shape[1] / CODES_PER_DIMENSION

        self.weights.zero_()
        for label, codes in enumerate(classes):
            codes = codes.double() if len(codes) else all_codes
            for component, responsibilities in enumerate(self._responsibilities(codes).T):
                mass = responsibilities.sum().clamp_min(1e-12)
                mean = responsibilities @ codes / mass
                centred = codes - mean
                scatter = centred.T @ (centred * responsibilities[:, None])
                covariance = (scatter + pseudo_count * pooled_covariance) / (mass + pseudo_count)
                self.weights[label, component] = mass / len(codes)
                self.means[label, component] = mean
                self.factors[label, component] = torch.linalg.cholesky(covariance)

    def draw(self, labels: Tensor) -> Tensor:
        components = torch.multinomial(self.weights[labels].float(), 1)[:, 0]
        gaussians = labels * self.weights.shape[1] + components
        means = self.means.flatten(0, 1)
        factors = self.factors.flatten(0, 1)
        codes = self.spread * torch.randn(len(labels), means.shape[1], dtype=means.dtype)
        for gaussian in gaussians.unique().tolist():
            rows = gaussians == gaussian
            codes[rows] = means[gaussian] + codes[rows] @ factors[gaussian].T
        return codes

    def traced(self, labels: Tensor) -> Tensor:
        if type(self).draw is not ClassMixture.draw:
            return self.draw(labels)
        # The Gumbel-max trick, as a race of exponentials.
        weights = self.weights[labels]
        exponentials = -torch.rand_like(weights).clamp(1e-12, 1 - 1e-7).log()
        components = (weights / exponentials).argmax(1)
        means = self.means[labels, components]
        noise = self.spread * torch.randn_like(means)
        return means + (self.factors[labels, components] @ noise[:, :, None])[:, :, 0]

    def _responsibilities(self, codes: Tensor) -> Tensor:
        """The (n, components) probabilities that each of (n, h) codes belongs to each Gaussian."""
        from sklearn.mixture import GaussianMixture

        affordable = len(codes) // (CODES_PER_DIMENSION * codes.shape[1])
        components = min(self.weights.shape[1], affordable)
        if components <= 1:
            return codes.new_ones(len(codes), 1)
        points = (codes / codes.std().clamp_min(1e-12)).numpy()
        mixture = GaussianMixture(components, reg_covar=1e-3, tol=0.01, max_iter=20, random_state=0)
        with warnings.catch_warnings(action="ignore"):  # that it has not converged: it need not
            return torch.from_numpy(mixture.fit(points).predict_proba(points))


def _pooled_covariance(classes: Sequence[Tensor], all_codes: Tensor) -> Tensor:
    """The (h, h) covariance within the classes, with a small ridge."""
    centred = torch.cat([codes.double() - codes.double().mean(0) for codes in classes])
    variance = all_codes.var(0, correction=0).mean()
    ridge = 1e-6 * torch.eye(all_codes.shape[1]) * (variance + 1e-6)
    return centred.T @ centred / len(centred) + ridge
