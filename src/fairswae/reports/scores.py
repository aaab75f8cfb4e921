"""Every score that is shown anywhere: its key in metrics.json, its captions, its scale, and which way is better."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple


class Score(NamedTuple):
    """One row of the table."""

    #: What it is measured on: "codes", "images" by distances, "samples" one by one, a table's "rows", or "points".
    of: str
    meaning: str
    #: The heading of its column in a report. Without one, it is only in the files and in a run's summary.
    title: str = ""
    latex: str = ""
    #: `min` or `max`, or None where neither way is better.
    best: Callable[..., float] | None = min
    percent: bool = False
    #: If its scale is fixed. Otherwise its column decides.
    decimals: int = 0
    #: Whether a report tests its differences between groups.
    compared: bool = True
    #: The label of its axis in a figure, if that is not the title.
    axis: str = ""


SCORES = {
    "rl": Score("codes", "reconstruction, as binary cross-entropy", "RL", axis="Reconstruction loss"),
    "rl_mean_image": Score("codes", "the same for a model that ignores its input"),
    "rl_paper": Score("codes", "the paper's RL, with prediction and target swapped"),
    "f_latent": Score(
        "codes", "F: mean gap between two classes' distances; 0 is fair", "F latent", r"$F_\mathrm{latent}$"
    ),
    "w_latent": Score("codes", "W: mean W₂² from a class's codes to the prior", "W latent", r"$W_\mathrm{latent}$"),
    "f_unswirled": Score("codes", "F with the swirl undone: the one to compare", "F unswirled"),
    "w_unswirled": Score("codes", "W with the swirl undone: the one to compare", "W unswirled"),
    "w2_latent": Score("codes", "W₂² from all codes to the prior", "All latent", r"$W^2_{2,\mathrm{latent}}$"),
    "class_accuracy": Score(
        "codes", "how often the class can be read from the code", "Class read", best=None, percent=True
    ),
    "class_chance": Score("codes", "the same by chance", best=None, percent=True),
    "f_images": Score("images", "F: mean gap between two classes' distances", "F images", r"$F_\mathrm{images}$"),
    "w_images": Score(
        "images", "W: mean distance from generated images to a class", "W images", r"$W_\mathrm{images}$"
    ),
    "w2_image": Score("images", "the distance to all classes together", "All images", r"$W^2_{2,\mathrm{image}}$"),
    "f_kid": Score("images", "F of the kernel distances"),
    "w_kid": Score("images", "W of the kernel distances"),
    "precision": Score("samples", "generated images that lie among real ones", "Precision", best=max, percent=True),
    "recall": Score("samples", "real images that lie among generated ones", "Recall", best=max, percent=True),
    "density": Score("samples", "how densely real images surround generated ones", "Density", best=None, decimals=2),
    "coverage": Score("samples", "real images with a generated one nearby", "Coverage", best=max, percent=True),
    "worst_coverage": Score(
        "samples", "the least coverage of a class", "Least covered", best=max, percent=True, compared=False
    ),
    "copied_share": Score("samples", "near copies of a training image", "Copies", best=None, percent=True),
    "train_distance": Score(
        "samples", "to the nearest training image; held-out ones score 1", "Train distance", best=None, decimals=2
    ),
    "classifier_accuracy": Score("samples", "of the classifier behind the shares", best=None, percent=True),
    "spread": Score("samples", "of the features, over that of real ones", best=None),
    "unexplained": Score("rows", "the share of the columns' variance that the decoder misses"),
    "leak": Score("rows", "AUC of a quick reader of the group; 0.5 is guessing. `evaluate` tries harder"),
    "W": Score("points", "mean W₂² from the barycenter to a marginal"),
    "F": Score("points", "mean gap between two marginals' distances; 0 is fair"),
    "lower_bound": Score("points", "no barycenter has a lower W", best=None),
}

#: The scores that a swirl flatters: each one's key with the swirl undone, and its own.
UNSWIRLED = {"f_unswirled": "f_latent", "w_unswirled": "w_latent", "unswirled_distances": "latent_distances"}

#: A report's tables, by what their scores are measured on.
TABLES = {
    "samples": "Quality, variety and copying. Higher precision, recall and coverage are better.",
    "images": "Distances to the real images. Lower is better, and F is the unfairness.",
    "codes": "Reconstruction and codes. Lower is better.",
}


def columns(scores: Mapping[str, Score], *of: str) -> dict[str, str]:
    """The keys and titles of those scores that have a column, of these kinds or of all."""
    return {key: score.title for key, score in scores.items() if score.title and (not of or score.of in of)}


def described(runs: Sequence[Mapping[str, Any]]) -> dict[str, Score]:
    """The scores of runs that are compared. If one has a swirl, F and W are ranked with it undone, and only so."""
    if any(run.get("swirl") for run in runs):
        return SCORES | {key: SCORES[key]._replace(best=None) for key in UNSWIRLED.values() if key in SCORES}
    return {key: score for key, score in SCORES.items() if key not in UNSWIRLED}
