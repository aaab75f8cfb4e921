"""Which classes are large enough to score.

Classes are compared at one size, since a small sample lies further from anything. So a class that is far
smaller than the rest is left out, or it would cut them all down to its own size.
"""

from collections.abc import Mapping, Sequence
from statistics import median

#: Below each size, a class is left out if the median class has more than so many times its rows.
BESIDE_MEDIAN = {20: 2, 50: 10}
#: The same beside the largest class, for data in which most classes are tiny.
BESIDE_LARGEST = {10: 5}
MAX_NAMED = 10


def scorable(sizes: Sequence[int]) -> list[bool]:
    """Whether each class is scored. No class that is left out is as large as one that is kept.

    >>> scorable([200, 150, 12, 1]), scorable([4, 3, 3])
    ([True, True, False, False], [True, True, True])
    """

    def dwarfed(size: int, other: float, limits: dict[int, int]) -> bool:
        return any(size < few and other > factor * size for few, factor in limits.items())

    largest = max(sizes, default=0)
    kept = [size >= 2 and not dwarfed(size, largest, BESIDE_LARGEST) for size in sizes]
    rest = sorted(size for size, keep in zip(sizes, kept, strict=True) if keep)
    usual = median(rest) if len(rest) > 2 else 0  # of two classes, neither can be spared
    return [keep and not dwarfed(size, usual, BESIDE_MEDIAN) for size, keep in zip(sizes, kept, strict=True)]


def named_sizes(sizes: Mapping[str, int]) -> str:
    """Classes with their sizes, for a message.

    >>> named_sizes({"cat": 3, "dog": 1})
    "'cat' (3), 'dog' (1)"
    """
    named = ", ".join(f"{name!r} ({size:,})" for name, size in list(sizes.items())[:MAX_NAMED])
    return named + (f" and {len(sizes) - MAX_NAMED:,} more" if len(sizes) > MAX_NAMED else "")
