"""torch-fidelity's Inception, whose features define FID."""

import hashlib
import io
from pathlib import Path

import torch
from torch import Tensor

from fairswae._support.download import download
from fairswae._support.errors import InputError, require
from fairswae._support.files import cache_folder
from fairswae._support.torch_files import load_tensors
from fairswae.metrics.extractors.base import Extractor

#: Where torch-fidelity keeps the weights.
URL = "https://github.com/toshas/torch-fidelity/releases/download/v0.2.0/weights-inception-2015-12-05-6726825d.pth"
FILE_NAME = URL.rpartition("/")[2]
#: Its SHA-256. By torch's convention, the file's name ends with the beginning of this.
CHECKSUM = "6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2"


class InceptionFeatures(Extractor):
    """The 2048 pooled features of Inception v3, with torch-fidelity's resizing.

    Args:
        weights: A local copy of the official weights. By default they are downloaded on first use.
    """

    name, frechet_name, kernel_name = "inception", "FID", "KID"

    def __init__(self, weights: str | Path | None = None) -> None:
        super().__init__()
        self.weights = weights

    def load(self) -> str:
        import torch_fidelity  # other features are scored without it

        path = _official_weights() if self.weights is None else Path(self.weights).expanduser()
        tensors = load_tensors(path)
        misfit = f"{path} does not hold Inception weights in the layout of {FILE_NAME}"
        require(isinstance(tensors, dict) and all(map(torch.is_tensor, tensors.values())), misfit)
        vetted = io.BytesIO()  # torch-fidelity unpickles whatever it is given, so it never sees the file
        torch.save(dict(tensors), vetted)
        vetted.seek(0)
        try:
            self.network = torch_fidelity.FeatureExtractorInceptionV3("inception-v3-compat", ["2048"], vetted)
        except RuntimeError as error:
            raise InputError(misfit) from error
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != CHECKSUM:
                self.caveat = (
                    f"{path.name} is not the official Inception file: its checksum differs. "
                    "Do not compare these scores with published FIDs."
                )
        return f"torch-fidelity {torch_fidelity.__version__}"

    def extract(self, images: Tensor) -> Tensor:
        return self.network(images)[0]


def _official_weights() -> Path:
    kept_by_torch = Path(torch.hub.get_dir(), "checkpoints", FILE_NAME)
    if kept_by_torch.is_file():
        return kept_by_torch
    try:
        return download(URL, cache_folder() / FILE_NAME, CHECKSUM)
    except InputError as error:
        raise InputError(
            f"{error}\nFID needs these Inception weights. Either give a copy with --inception-weights FILE, or "
            "score without them: --features pixels, or a Hugging Face model such as --features facebook/dinov2-small"
        ) from error
