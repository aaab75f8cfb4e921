"""Evening out candidates that differ in their number of images or in their size, since both move every score."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fairswae.data.images.decoding import Shape
from fairswae.evaluation.candidates.base import Candidate
from fairswae.evaluation.candidates.image_sets import Function
from fairswae.evaluation.real.protocol import Protocol

#: A set with fewer images than this, and a tenth of another's or less, is scored apart and cuts no other down.
FEW_IMAGES, FAR_MORE = 100, 10


class Terms(NamedTuple):
    """What all candidates are brought to."""

    #: The most images, or None if all can draw as many as are wanted.
    most: int | None
    #: None if the real data has one fixed shape.
    shape: Shape | None

    def count_for(self, candidate: Candidate) -> int | None:
        return min(filter(None, [self.most, candidate.size]), default=None)


def even_out(candidates: Sequence[Candidate], real_shape: Shape | None) -> Terms:
    """The least count, and the real images' shape, shrunk so far that no candidate has to be enlarged."""
    sizes = [candidate.size for candidate in candidates if candidate.size]
    count = min((size for size in sizes if size >= FEW_IMAGES or FAR_MORE * size > max(sizes)), default=None)
    if real_shape is None:
        return Terms(count, None)
    _, height, width = real_shape
    shapes = [one.shape for one in candidates if one.shape and not isinstance(one, Function)]
    scale = min([1.0, *(min(shape[1] / height, shape[2] / width) for shape in shapes)])
    return Terms(count, at_most(real_shape, scale * max(height, width)))


def at_most(shape: Shape, longest: float) -> Shape:
    """A shape, scaled down so that no side is longer."""
    scale = min(longest / max(shape[1:]), 1)
    return shape[0], max(round(shape[1] * scale), 1), max(round(shape[2] * scale), 1)


def evening_notes(
    protocol: Protocol, candidates: Sequence[Candidate], terms: Terms, real_shape: Shape | None
) -> Iterator[str]:
    """How these candidates, which were scored under one protocol, were evened out."""
    count, shape = protocol.samples, protocol.shape
    smallest = _names([one for one in candidates if one.size == count])
    if terms.most and any(one.size and one.size < terms.most for one in candidates) and smallest:
        yield f"{smallest} has too few images ({count:,}) to be ranked with the others, so it is scored apart."
    elif smallest and count < protocol.wanted_samples and any(one.size != count for one in candidates):
        yield f"Counts were evened out: every candidate is scored on {count:,} images, as many as {smallest} has."
    elif smallest and count < (protocol.asked_samples or 0):
        yield f"{smallest} has only {count:,} images, fewer than --samples asks for."
    if larger := {one.name: one.size for one in candidates if one.size and one.size > count}:
        sets = ", ".join(f"{name} ({size:,})" for name, size in larger.items())
        more = " Raise --samples to use more." if count == protocol.wanted_samples else ""
        yield f"{count:,} images were chosen at random from {sets}.{more}"
    resized = {
        one.name: ("mixed sizes, mostly " if one.mixed else "") + _described(one.shape)
        for one in candidates
        if one.shape and (one.shape != shape or one.mixed)
    }
    if real_shape and real_shape != shape:
        resized["the real images"] = _described(real_shape)
    if resized:
        sets = ", ".join(f"{name} ({text})" for name, text in resized.items())
        yield (
            f"Sizes were evened out: all images are compared at {_described(shape)}. "
            f"These were resized to cover that, and cropped at the centre: {sets}."
        )


def _names(candidates: Sequence[Candidate]) -> str:
    return candidates[0].name if candidates else ""


def _described(shape: Shape) -> str:
    return f"{shape[1]} × {shape[2]}" + {1: " grey", 3: " colour"}.get(shape[0], "")
