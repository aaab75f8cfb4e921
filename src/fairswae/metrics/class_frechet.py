"""Per-class FID as a torchmetrics `Metric`."""

import zlib
from typing import Any

import torch
from torch import Tensor, nn
from torchmetrics import Metric

from fairswae._support.errors import require, warn
from fairswae._support.ranks import gather_objects
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.metrics.extractors.base import Extractor, ModuleFeatures
from fairswae.metrics.extractors.inception import InceptionFeatures
from fairswae.metrics.frechet import frechet_distances

GENERATED = -1


class ClassFrechetDistance(Metric):
    """The Fréchet distance from generated images to each class of real ones: per-class FID, by default.

    Classes are cut to the size of the smallest. One that is far smaller than the rest, or has fewer than two
    images, gets NaN instead. Every rank must call `compute`, also one that saw no images. The extractor loads at
    the first `update`, and is no part of a `state_dict`.

    Args:
        num_classes: K.
        extractor: An `Extractor`, or a module as for `ModuleFeatures`. Inception by default.
        reset_real_features: If false, `reset` keeps the real images' features.

    >>> metric = ClassFrechetDistance(2, nn.Flatten())
    >>> metric.update(torch.zeros(2, 1, 1, 1), real=False)
    >>> metric.update(torch.tensor([0.0, 0, 1, 1]).view(4, 1, 1, 1), real=True, labels=torch.tensor([0, 0, 1, 1]))
    >>> metric.compute().tolist()
    [0.0, 3.0]
    """

    higher_is_better = False
    is_differentiable = False
    full_state_update = True
    features: list[Tensor]
    labels: list[Tensor]

    def __init__(self, num_classes: int, extractor: nn.Module | None = None, reset_real_features: bool = True) -> None:
        # `compute` gathers by itself: torchmetrics cannot join a list that is empty on some rank.
        super().__init__(sync_on_compute=False, compute_with_cache=False)
        require(num_classes >= 1, f"num_classes must be at least 1, got {num_classes}")
        extractor = InceptionFeatures() if extractor is None else extractor
        # In a tuple it is no submodule, and so stays out of checkpoints and optimizers.
        self._extractor = (extractor if isinstance(extractor, Extractor) else ModuleFeatures(extractor),)
        self.num_classes, self.reset_real_features = num_classes, reset_real_features
        self.add_state("features", [], dist_reduce_fx=None)
        self.add_state("labels", [], dist_reduce_fx=None)

    def update(self, images: Tensor, real: bool, labels: Tensor | None = None) -> None:
        """Add grey or RGB images, as bytes or floats in [0, 1]; another scale is refused. Real ones need labels."""
        if real:
            labels = torch.as_tensor([] if labels is None else labels).cpu()
            require(labels.shape == images.shape[:1], "real images need one label each")
            valid = (labels >= 0) & (labels < self.num_classes) & (labels == labels.long())
            require(valid.all(), f"labels must be whole numbers from 0 to {self.num_classes - 1}")
        else:
            labels = torch.full((len(images),), GENERATED)
        if len(images):
            self.features.append(self._extractor[0](images).cpu())
            self.labels.append(labels.long())

    @property
    def update_called(self) -> bool:
        """Always true, or torchmetrics would warn on a rank without images. `compute` checks all ranks itself."""
        return True

    def forward(self, *_: Any, **__: Any) -> Any:
        raise TypeError("one batch has no Fréchet distance: call update on each batch, and then compute")

    def compute(self) -> Tensor:
        """(K,) distances, in float64 on the CPU."""
        own = [(rows.cpu(), labels.cpu()) for rows, labels in zip(self.features, self.labels, strict=True)]
        batches = [batch for rank in gather_objects(own) for batch in rank]
        require(batches, "compute needs images: call update first")
        features, labels = (torch.cat(column) for column in zip(*batches, strict=True))
        sizes = labels[labels != GENERATED].bincount(minlength=self.num_classes)
        kept = scorable(sizes.tolist())
        present = torch.tensor(kept).nonzero().flatten()
        require(len(present), "no class has two real images")
        if rare := {str(label): size for label, size in enumerate(sizes.tolist()) if size and not kept[label]}:
            warn(f"these classes have too few real images to score, and get NaN: {named_sizes(rare)}")
        count = int(sizes[present].min())
        distances = torch.full((self.num_classes,), torch.nan, dtype=torch.float64)
        classes = [_pick(features[labels == label], count) for label in present]
        distances[present] = frechet_distances(features[labels == GENERATED], classes)
        return distances

    def reset(self) -> None:
        kept = [batch for batch in zip(self.features, self.labels, strict=True) if batch[1][0] != GENERATED]
        super().reset()
        if not self.reset_real_features:
            self.features, self.labels = [rows for rows, _ in kept], [labels for _, labels in kept]


def _pick(rows: Tensor, count: int) -> Tensor:
    """A random subset that goes by the rows' content, and so not by their order or their rank."""
    return rows[torch.tensor([zlib.crc32(row) for row in rows.float().numpy()]).argsort()[:count]]
