"""What an evaluation scores: anything that yields images."""

from collections.abc import Sequence
from typing import Any, Literal

from fairswae._support.errors import warn
from fairswae.config.specs import Spec
from fairswae.data.images.base import ImageData
from fairswae.data.images.chunks import Images
from fairswae.data.images.decoding import Shape
from fairswae.evaluation.scores.family import Measured
from fairswae.reports.comparison import Chart
from fairswae.reports.scores import OF_CODES, PROBES

# What only a checkpoint has. The others leave it blank.
OF_CHECKPOINTS = (
    *("checkpoint", "objective", "seed", "step", "finished", "sampler", "weights_digest", "prior_digest"),
    *OF_CODES,
    *PROBES,
    *("latent_distances", "latent_counts", "class_rl", "classes", "prior_samples"),
    *("left_out_classes", "left_out_errors"),
    *("collapsed", "conditional", "swirl", "unswirled_distances", "latent_reference", "latent_within_noise"),
)


class Candidate:
    """Base of the candidates. A subclass defines `images`.

    Args:
        source: Where it came from, as the user named it. Errors are listed under this.
    """

    #: The real data that it knows of.
    data: Spec | None = None
    #: The images that it has, if it cannot draw more, and their usual shape, if that is known.
    size: int | None = None
    shape: Shape | None = None
    #: Whether its images differ in size.
    mixed = False
    #: What the `labels` of its images index, if it was told their classes, and what these names are.
    label_names: Sequence[str] = ()
    label_kind: Literal["classes", "folders", "names or numbers"] = "names or numbers"

    def __init__(self, source: str) -> None:
        self.source = source
        #: What the report calls it.
        self.name = source
        #: What metrics.json says of it.
        self.origin: dict[str, Any] = dict.fromkeys(OF_CHECKPOINTS)
        #: What a reader of the report must know of how it was read.
        self.notes: list[str] = []
        #: Candidates with equal settings differ only in their seed.
        self.settings: dict[str, Any] = {"source": source}

    def tell(self, text: str) -> None:
        """Warn now, and note it in the report."""
        if text not in self.notes:
            self.notes.append(text)
            warn(f"{self.source}: {text}")

    def images(self, count: int, seed: int, shape: Shape) -> Images:
        """The images to be scored."""
        raise NotImplementedError

    def own_scores(self, data: ImageData, split: str, seed: int) -> Measured:
        """The scores that need more than images."""
        return Measured({}, {}, {})

    def own_pictures(self) -> dict[str, Chart]:
        """The pictures that go with `own_scores`."""
        return {}

    def rest(self) -> None:
        """Let go of files and devices. Its images can still be asked for."""
