"""An autoencoder's scores on one split: collected a batch at a time, then summed up."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from fairswae.autoencoder.reconstruction import cross_entropy, swapped_cross_entropy
from fairswae.autoencoder.swirling import swirled
from fairswae.data.balancing import class_members
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.distributed import gather_objects
from fairswae.errors import require, warn
from fairswae.metrics.code_scores import class_accuracy, comparable, latent_scores
from fairswae.reports.scores import UNSWIRLED
from fairswae.seeding import seeded
from fairswae.sliced import Prior

EXAMPLES = 10
# A model within this share of the mean image's loss has learnt nothing.
COLLAPSE_MARGIN = 0.01
# Where no class has more rows than this, none stands out as rare, and all are scored for what that is worth.
TINY_CLASS = 4
OF_PIXELS = ("rl", "rl_paper", "rl_mean_image", "class_rl", "images")


class Tally:
    """Codes and losses of a split's images, on the CPU. Call `merge` once, after the last `add`.

    Args:
        names: Of the classes.
        conditional: Whether the decoder sees the label. Its trivial answer is then the class's mean image.
        by_rl: Judge collapse by `rl`, which only a model trained on it keeps low. Otherwise by the squared error.
        pixels: Whether the inputs are images. The features of a table have no `rl`, and their outputs are no logits.
        may_collapse: False where the codes serve a target, and need not rebuild their input.
        turns: Of the swirl that the codes went through.
    """

    def __init__(
        self,
        names: Sequence[str],
        conditional: bool,
        by_rl: bool = True,
        pixels: bool = True,
        may_collapse: bool = True,
        turns: float = 0.0,
    ) -> None:
        self.names, self.conditional, self.by_rl = list(names), conditional, by_rl and pixels
        self.pixels, self.may_collapse, self.turns = pixels, may_collapse, turns
        self._rows: list[tuple[Tensor, ...]] = []
        self._pixel_sums: dict[int, Tensor] = {}
        #: The first image of each of the first classes, for the pictures.
        self.examples: dict[int, Tensor] = {}

    def add(self, images: Tensor, labels: Tensor, codes: Tensor, logits: Tensor, errors: Tensor) -> None:
        """Count one rank's share of a batch, with the `errors` under the loss that it trains on."""
        losses = [
            errors,
            *(loss(logits, images) if self.pixels else errors for loss in (cross_entropy, swapped_cross_entropy)),
        ]
        if not self.by_rl:
            copies = logits.sigmoid() if self.pixels else logits
            losses += [values.square().flatten(1).mean(1) for values in (copies - images, images)]
        labels = labels.cpu()
        self._rows.append((codes.cpu(), labels, torch.stack(losses, 1).cpu()))
        for label in labels.unique().tolist():
            rows = images[labels == label]
            group = label if self.conditional else 0
            self._pixel_sums[group] = rows.sum(0).cpu().double() + self._pixel_sums.get(group, 0)
            if label < EXAMPLES and label not in self.examples:
                self.examples[label] = rows[0].cpu().clone()

    def merge(self) -> None:
        """Join all ranks' tallies, in the order that one process would have met the images."""
        ranks = gather_objects((self._rows, self._pixel_sums, self.examples))
        rows = [row for batch in zip(*(rank[0] for rank in ranks), strict=True) for row in batch if row]
        self.codes, self.labels, losses = (torch.cat(column) for column in zip(*rows, strict=True))
        self.errors, self.bce, self.swapped, *self._squares = losses.double().T
        require(self.codes.isfinite().all() and losses.isfinite().all(), "the model has diverged: it gives NaN")
        members = {label: rows for label, rows in enumerate(class_members(self.labels)) if len(rows)}
        sizes = {self.names[label]: len(rows) for label, rows in members.items()}
        kept = scorable(list(sizes.values()))
        kept = [True] * len(kept) if sum(kept) < 2 and max(sizes.values()) <= TINY_CLASS else kept
        #: The size of each class that is too small to score, by name.
        self.left_out = {name: size for (name, size), keep in zip(sizes.items(), kept, strict=True) if not keep}
        #: Whether two classes are left to compare. If not, `members` keeps the small ones, for training's estimates.
        self.has_pair = sum(kept) >= 2
        #: The indices of each scored class's rows, by name.
        self.members = {
            self.names[label]: rows
            for label, rows in members.items()
            if not self.has_pair or self.names[label] not in self.left_out
        }
        self.examples = dict(sorted({k: v for rank in reversed(ranks) for k, v in rank[2].items()}.items()))
        self.baseline = self._explained = 0.0
        for group in members if self.conditional else [0]:
            count = len(members[group]) if self.conditional else len(self.labels)
            mean = torch.stack([rank[1][group] for rank in ranks if group in rank[1]]).sum(0) / count
            shade = mean.clamp(0, 1)
            entropy = torch.special.entr(shade) + torch.special.entr(1 - shade)
            self.baseline += float(entropy.mean()) * count / len(self.labels)
            self._explained += float(mean.square().mean()) * count / len(self.labels)

    def skip(self) -> None:
        """Note a batch of which this rank got no rows."""
        self._rows.append(())

    @property
    def batches(self) -> int:
        """How many have been added or skipped."""
        return len(self._rows)

    @property
    def collapsed(self) -> bool:
        """Whether reconstruction is no better than the mean image. Such a model can look perfectly fair."""
        if self.by_rl:
            return float(self.bce.mean()) >= (1 - COLLAPSE_MARGIN) * self.baseline
        return self.may_collapse and self.unexplained >= 1 - COLLAPSE_MARGIN

    @property
    def unexplained(self) -> float:
        """The squared error, as a share of that of the mean image or row."""
        error, power = (float(column.mean()) for column in self._squares)
        return error / max(power - self._explained, 1e-12)

    def class_codes(self, seed: int = 0) -> list[Tensor]:
        """Each scored class's codes, at sizes that compare."""
        return comparable([self.codes[rows] for rows in self.members.values()], seed)


def exact_scores(tally: Tally, prior: Prior, prior_samples: int, seed: int = 0) -> dict[str, Any]:
    """The final scores of a merged tally, with how they were measured. Per-class lists follow `classes`.

    Anyone who has the model can undo a swirl. So the class is read without it, and distances are given both ways.
    """
    require(len(tally.members) >= 2, f"the split to score has only class {next(iter(tally.members))!r}")
    classes = tally.class_codes(seed)
    if tally.left_out:
        outcome = "left out of F and W" if tally.has_pair else "which leaves no two classes to compute F and W of"
        warn(f"too few rows to score in class {named_sizes(tally.left_out)}, {outcome}")
    if tally.has_pair:
        with seeded(seed, "scored prior"):  # drawn on the CPU, so that every device scores alike
            samples = copy.deepcopy(prior).cpu().float().sample(prior_samples)
        latent = latent_scores(classes, samples)
        unswirled = [swirled(codes, -tally.turns) for codes in classes]
        latent["class_accuracy"] = class_accuracy(unswirled)
        if tally.turns:
            undone = latent_scores(unswirled, samples)
            latent |= {key: undone[twin] for key, twin in UNSWIRLED.items()}
    else:
        latent = dict.fromkeys(["w2_latent", "f_latent", "w_latent", "latent_distances", "class_accuracy"])
    scores = {
        "rl": float(tally.bce.mean()),
        "rl_paper": float(tally.swapped.mean()),
        **latent,
        "class_chance": 1 / len(classes),
        "rl_mean_image": tally.baseline,
        "collapsed": tally.collapsed,
        "classes": list(tally.members),
        "left_out_classes": list(tally.left_out),
        "class_rl": [float(tally.bce[rows].mean()) for rows in tally.members.values()],
        "conditional": tally.conditional,
        "images": len(tally.labels),
        "latent_counts": [len(rows) for rows in classes],
        "prior_samples": prior_samples,
        "score_seed": seed,
    }
    if tally.pixels:
        return scores
    scores = {name: value for name, value in scores.items() if name not in OF_PIXELS}
    return {"unexplained": tally.unexplained, **scores, "rows": len(tally.labels)}
