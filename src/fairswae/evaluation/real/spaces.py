"""The two spaces in which images are compared: pixels by exact transport, and features by Fréchet distance."""

import importlib
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.metrics.pairwise import euclidean_distances
from torch import Tensor, nn

from fairswae._support.cache import Entry
from fairswae._support.digests import digest
from fairswae._support.errors import InputError, require
from fairswae._support.seeding import seeded
from fairswae.data.images.chunks import Images
from fairswae.data.images.decoding import DEFAULT_SIDE
from fairswae.data.sets import unit_range
from fairswae.evaluation.real.workers import Workers
from fairswae.metrics.bootstrap import Array
from fairswae.metrics.code_scores import MAX_CODES, SIZE_TOLERANCE
from fairswae.metrics.exact import MAX_PAIRS
from fairswae.metrics.extractors.base import Extractor, ModuleFeatures, rgb_bytes
from fairswae.metrics.extractors.huggingface import HuggingFaceFeatures, split_side
from fairswae.metrics.extractors.inception import InceptionFeatures
from fairswae.metrics.frechet import feature_sets, fit_gaussian, gaussian_distance, gaussian_potentials
from fairswae.metrics.kernel import kernel_distances
from fairswae.metrics.shortlist import solve_transport

MAX_PIXEL_VALUES = 200_000_000
PRECOMPUTED = "precomputed"


class Distance(NamedTuple):
    """A distance, with the dual potential of each generated and each real image."""

    value: float
    generated: Array
    real: Array


class Space:
    """Where, and by which distance, images are compared."""

    #: Classes whose sizes are within this factor are used whole in the distance to all of them together.
    size_tolerance = 1.0
    max_samples, max_real = 100_000, 100_000
    #: Larger real images are scaled down to this.
    longest_side = 512
    #: Whether the rows are pictures, which can be shown and searched for copies.
    sees_images = True

    def prepare(self) -> dict[str, Any]:
        """Load what is needed, and return how scores in this space are described."""
        raise NotImplementedError

    def check(self, count: int, shape: Sequence[int]) -> None:
        """Refuse a set of images that cannot be compared here."""

    def embed(self, images: Images, label: str) -> Tensor:
        """(N, f) points."""
        raise NotImplementedError

    def distances(self, generated: Tensor, pooled: Sequence[Tensor], classes: Sequence[Tensor]) -> Iterator[Distance]:
        """The distance to the `pooled` classes together, which weigh alike, and then to each of `classes`."""
        raise NotImplementedError

    def kernel_distances(self, generated: Tensor, classes: Sequence[Tensor]) -> list[float]:
        """One for each class, or none where the space has no such score."""
        return []

    def close(self) -> None:
        """End the processes, if there are any."""


class PixelSpace(Space):
    """Exact W₂² between images as vectors of values in [0, 1]."""

    size_tolerance = SIZE_TOLERANCE
    max_samples, max_real = MAX_PAIRS // MAX_CODES, MAX_CODES
    longest_side = DEFAULT_SIDE

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def prepare(self) -> dict[str, Any]:
        names = dict.fromkeys(["distance", "distance_caption"], "pixel W₂²")
        return {
            "features": "pixels",
            **names,
            **dict.fromkeys(["kernel_distance", "kernel_caption", "features_digest"]),
        }

    def check(self, count: int, shape: Sequence[int]) -> None:
        most = MAX_PIXEL_VALUES // math.prod(shape)
        require(count <= most, f"pixel W₂² takes at most {most:,} images of shape {tuple(shape)}: lower --samples")

    def embed(self, images: Images, label: str) -> Tensor:
        return torch.cat([unit_range(chunk).flatten(1) for chunk in images.watched(label)])

    def distances(self, generated: Tensor, pooled: Sequence[Tensor], classes: Sequence[Tensor]) -> Iterator[Distance]:
        ours = np.full(len(generated), 1 / len(generated))

        def solve(parts: Sequence[Tensor]) -> Distance:
            costs = euclidean_distances(
                generated.double().numpy(), torch.cat(list(parts)).double().numpy(), squared=True
            )
            return Distance(*solve_transport(costs, ours, _alike(parts).numpy()))

        pool = ThreadPoolExecutor(self.threads)  # the solver releases the GIL
        try:
            yield from pool.map(solve, [pooled, *([rows] for rows in classes)])
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class FrechetSpace(Space):
    """The Fréchet and the kernel distance between features."""

    def distances(self, generated: Tensor, pooled: Sequence[Tensor], classes: Sequence[Tensor]) -> Iterator[Distance]:
        feature_sets(generated, [torch.cat(list(pooled))])
        ours = fit_gaussian(generated)
        for parts in (pooled, *([rows] for rows in classes)):
            rows = torch.cat(list(parts))
            theirs = fit_gaussian(rows, _alike(parts))
            potentials = gaussian_potentials(generated, ours, rows, theirs)
            yield Distance(float(gaussian_distance(ours, theirs)), *(side.numpy() for side in potentials))

    def kernel_distances(self, generated: Tensor, classes: Sequence[Tensor]) -> list[float]:
        return kernel_distances(generated, classes).tolist()


class PrecomputedSpace(FrechetSpace):
    """The rows are features already."""

    sees_images = False

    def prepare(self) -> dict[str, Any]:
        names = {"distance": "FD", "distance_caption": "FD", "kernel_distance": "KD", "kernel_caption": "KD"}
        return {"features": PRECOMPUTED, **names, "features_digest": PRECOMPUTED}

    def embed(self, images: Images, label: str) -> Tensor:
        return torch.cat([chunk.flatten(1) for chunk in images.chunks()])


class FeatureSpace(FrechetSpace):
    """An extractor's features. Those of real images are cached chunk by chunk."""

    def __init__(self, extractor: Extractor, devices: list[torch.device]) -> None:
        self.extractor, self.workers = extractor, Workers(extractor, devices)

    def prepare(self) -> dict[str, Any]:
        extractor = self.extractor
        fingerprint, caption = extractor.prepare(), extractor.caption
        remarks = {"features_caveat": extractor.caveat, "features_remark": extractor.remark}
        return {
            "features": extractor.name,
            "distance": extractor.frechet_name,
            "distance_caption": f"FD ({caption})" if caption else extractor.frechet_name,
            "kernel_distance": extractor.kernel_name,
            "kernel_caption": f"KD ({caption})" if caption else extractor.kernel_name,
            "features_digest": fingerprint,
        } | {key: text for key, text in remarks.items() if text}

    def check(self, count: int, shape: Sequence[int]) -> None:
        require(shape[0] in (1, 3), f"extractors take grey or RGB, not {shape[0]} channels: use --features pixels")

    def embed(self, images: Images, label: str) -> Tensor:
        parts: list[Any] = []
        waiting: deque[tuple[int, Future, Entry | None]] = deque()
        with images.bar(label) as bar:

            def collect(leave: int) -> None:
                while len(waiting) > leave:
                    index, job, entry = waiting.popleft()
                    parts[index] = job.result()
                    bar.update(len(parts[index]))
                    if entry:
                        entry.write({"features": parts[index]})

            for chunk in map(rgb_bytes, images.chunks()):
                entry = Entry("features", self.extractor.prepare(), digest([chunk])) if images.real else None
                parts.append((entry.read() or {}).get("features") if entry else None)
                if parts[-1] is None:
                    waiting.append((len(parts) - 1, self.workers.submit(chunk), entry))
                    collect(2 * len(self.workers.devices) - 2)
                else:
                    bar.update(len(chunk))
            collect(0)
        return torch.from_numpy(np.concatenate(parts))

    def close(self) -> None:
        self.workers.close()


def _alike(classes: Sequence[Tensor]) -> Tensor:
    """A weight for each row, under which the classes weigh alike."""
    sizes = torch.tensor(list(map(len, classes)))
    return (1 / sizes.double() / len(sizes)).repeat_interleave(sizes)


def are_precomputed(features: str | nn.Module) -> bool:
    """Whether `--features` says that the inputs are features already."""
    return isinstance(features, str) and features.strip().lower() == PRECOMPUTED


def choose_space(features: str | nn.Module, weights: str | Path | None, devices: list[torch.device]) -> Space:
    """The space that `--features` stands for."""
    keyword = features.strip().lower() if isinstance(features, str) else None
    require(weights is None or keyword == "inception", "--inception-weights goes with --features inception only")
    if keyword == "pixels":
        return PixelSpace(min(max(len(devices), torch.get_num_threads()), 4))
    if are_precomputed(features):
        return PrecomputedSpace()
    if keyword == "inception":
        return FeatureSpace(InceptionFeatures(weights), devices)
    return FeatureSpace(as_extractor(features), devices)


def as_extractor(features: str | nn.Module) -> Extractor:
    """The extractor that a name or a module stands for."""
    if isinstance(features, str):
        require(features.strip().lower() != "pixels", "pixels have no Fréchet distance. Name a network")
        features = InceptionFeatures() if features.strip().lower() == "inception" else _named_extractor(features)
    return features if isinstance(features, Extractor) else ModuleFeatures(features)


def _named_extractor(name: str) -> nn.Module:
    if "/" in name or (name and Path(split_side(name)[0]).is_dir()):
        return HuggingFaceFeatures(name)
    home, _, attribute = name.rpartition(".")
    require(
        home and all(map(str.isidentifier, name.split("."))),
        f"unknown features {name!r}. Give inception, pixels, precomputed, a Hugging Face model such as "
        "facebook/dinov2-small, or your own module's import path, such as my_file.MyNetwork",
    )
    try:
        factory = getattr(importlib.import_module(home), attribute)
    except (ImportError, AttributeError) as error:
        raise InputError(f"cannot import {name}: {error}") from error
    try:
        with seeded("extractor"):  # a network with random weights is the same one each time
            module = factory if isinstance(factory, nn.Module) else factory()
    except TypeError as error:
        raise InputError(f"{name} cannot be called without arguments: {error}") from error
    require(isinstance(module, nn.Module), f"{name} must give a torch module, not a {type(module).__name__}")
    return module
