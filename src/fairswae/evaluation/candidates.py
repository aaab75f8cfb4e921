"""What an evaluation scores: anything that yields images."""

from typing import Any

from PIL import Image

from fairswae.config.specs import Spec
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images
from fairswae.evaluation.protocol import Measured


class Candidate:
    """Base of the candidates. A subclass defines `images`."""

    #: What the report calls it.
    name: str
    #: Where it came from, as in metrics.json.
    origin: dict[str, Any]
    #: Candidates with equal settings differ only in their seed.
    settings: dict[str, Any]
    #: The real data that it knows of.
    data: Spec | None = None

    def images(self, count: int, seed: int) -> Images:
        """The images to be scored."""
        raise NotImplementedError

    def own_scores(self, data: ImageData, split: str, seed: int) -> Measured:
        """The scores that need more than images."""
        return Measured({}, {})

    def own_pictures(self) -> dict[str, Image.Image]:
        """The pictures that go with `own_scores`."""
        return {}
