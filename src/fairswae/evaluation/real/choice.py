"""Which real data the arguments `real` and `data` of `evaluate` stand for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fairswae._support.errors import require
from fairswae.config.specs import Spec
from fairswae.data.images.base import ImageData
from fairswae.evaluation.real.data import RealFiles, StoredData
from fairswae.evaluation.real.plain import folder_without_classes, real_features, real_tensors

Real = str | Path | ImageData | tuple[Any, Any] | Mapping[str, Any]


def real_data(real: Real | None, data: ImageData | Spec | None, split: str, are_features: bool) -> StoredData:
    """Choose what the candidates are compared with.

    Args:
        real: As for `evaluate`.
        data: As for `evaluate`.
        split: The one to score.
        are_features: Whether `real` holds precomputed features.
    """
    spec: Spec = {"class_path": type(data).__name__} if isinstance(data, ImageData) else data or {}
    settings = spec.get("init_args", {})
    if are_features:
        require(not any(spec.values()), "--data and its settings are for images, and not for precomputed features")
        return real_features(real)
    if real is None:
        if split == "train" and not isinstance(data, ImageData):  # the published split has no part held out
            data = spec | {"init_args": {"val_fraction": 0} | settings}
        return StoredData(data)

    require("class_path" not in spec, "--real and --data both name the real images: give one of them")
    if isinstance(real, str | os.PathLike):
        return folder_without_classes(real, settings) or RealFiles(real, settings, split)
    require(not settings, "the settings in `data` apply only to a folder or a table of real images")
    return StoredData(real) if isinstance(real, ImageData) else real_tensors(real)
