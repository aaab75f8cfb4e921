"""How a score is shown, and the scores that a run gives of itself. Those of images are in `evaluation/scores`."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple


class Score(NamedTuple):
    """What a report needs to know of one score."""

    meaning: str
    #: The heading of its column in a report. Without one, it is only in the files and in a run's summary.
    title: str = ""
    #: `min` or `max`, or None where neither way is better.
    best: Callable[..., float] | None = min
    percent: bool = False
    #: If its scale is fixed. Otherwise its column decides.
    decimals: int = 0
    #: Its heading in LaTeX, if that is not the title.
    latex: str = ""
    #: Whether a report tests its differences between groups.
    compared: bool = True


class Table(NamedTuple):
    """Scores that a report shows together, by their keys in metrics.json."""

    caption: str
    scores: Mapping[str, Score]


OF_CODES = {
    "rl": Score("reconstruction, as binary cross-entropy", "RL"),
    "rl_mean_image": Score("the same for a model that ignores its input"),
    "rl_paper": Score("the paper's RL, with prediction and target swapped"),
    "f_latent": Score(
        "F: mean gap between two classes' distances; 0 is fair", "F latent", latex=r"$F_\mathrm{latent}$"
    ),
    "w_latent": Score("W: mean W₂² from a class's codes to the prior", "W latent", latex=r"$W_\mathrm{latent}$"),
    "f_unswirled": Score("F with the swirl undone: the one to compare", "F unswirled"),
    "w_unswirled": Score("W with the swirl undone: the one to compare", "W unswirled"),
    "w2_latent": Score("W₂² from all codes to the prior", "Pooled latent", latex=r"$W^2_{2,\mathrm{latent}}$"),
    "class_accuracy": Score("how often the best probe finds the class in a code", "Probe accuracy", None, percent=True),
    "class_chance": Score("the same by chance", best=None, percent=True),
}
#: The probes' own accuracies, of which `class_accuracy` is the higher.
PROBES = ("knn_accuracy", "mlp_accuracy")
#: All that `fit` and `test` print: of codes, of a table's rows, and of a barycenter's points.
OF_RUNS = OF_CODES | {
    "unexplained": Score("the share of the columns' variance that the decoder misses"),
    "leak": Score("AUC of a quick probe of the group; 0.5 is guessing. `evaluate` tries harder"),
    "W": Score("mean W₂² from the barycenter to a marginal"),
    "F": Score("mean gap between two marginals' distances; 0 is fair"),
    "lower_bound": Score("no barycenter has a lower W", best=None),
}
#: The scores that a swirl flatters: each one's key with the swirl undone, and its own.
UNSWIRLED = {"f_unswirled": "f_latent", "w_unswirled": "w_latent", "unswirled_distances": "latent_distances"}


def within_noise(keys: Sequence[str]) -> str:
    """What to say of F or W where a perfect encoder could score as much."""
    many = len(keys) > 1
    return (
        f"{' and '.join(key[0].upper() for key in keys)} of the codes {'are' if many else 'is'} within a perfect "
        f"encoder's noise, and so {'tell' if many else 'tells'} nothing. Go by the probe's accuracy."
    )


def table_of_codes(swirled: bool, mute: Sequence[str]) -> Table:
    """If a run has a swirl, F and W are ranked with it undone. Those that are `mute` for all runs are not ranked."""
    scores = {key: score for key, score in OF_CODES.items() if swirled or key not in UNSWIRLED}
    scores |= {key: scores[key]._replace(best=None) for key in ("f_latent", "w_latent") if swirled}
    mute = [*mute, *(key for key, twin in UNSWIRLED.items() if twin in mute and key in scores)]
    scores |= {key: scores[key]._replace(best=None) for key in mute}
    scores = {"class_accuracy": scores["class_accuracy"]} | scores if mute else scores
    return Table("Reconstruction and codes. Lower is better.", scores)
