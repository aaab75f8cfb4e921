"""Contact sheets: the grids of many samples that training scripts save beside single ones."""

import numpy as np

#: Among images of which this share has one size, those of nearly four times its area or more are taken for sheets.
USUAL_SHARE, LARGER = 2 / 3, 3.9


def outsized(shapes: np.ndarray) -> np.ndarray:
    """Which of some (n, 3) shapes of images are those of sheets among samples.

    >>> outsized(np.array([[3, 32, 32]] * 3 + [[3, 36, 274]])).tolist()
    [False, False, False, True]
    """
    sizes, counts = np.unique(shapes[:, 1:], axis=0, return_counts=True)
    usual = sizes[counts.argmax()].astype(float)
    larger = (shapes[:, 1:].astype(float).prod(1) >= LARGER * usual.prod()) & (shapes[:, 1:] >= usual).all(1)
    return larger & (counts.max() >= USUAL_SHARE * len(shapes))


def has_gutters(pixels: np.ndarray) -> bool:
    """Whether a (C, H, W) image is cut both ways, into three parts or more, by evenly spaced lines of one colour."""
    for lines in (pixels.transpose(1, 0, 2), pixels.transpose(2, 0, 1)):
        blank = np.concatenate([[True], (lines == lines[..., :1]).all((1, 2)), [True]])
        edges = np.flatnonzero(np.diff(blank)).reshape(-1, 2)  # where each part starts and ends
        steps = np.diff(edges.mean(1))
        if len(edges) < 3 or np.diff(edges).min() < 8 or np.ptp(steps) > 0.2 * steps.mean():
            return False
    return True
