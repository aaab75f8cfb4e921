"""An autoencoder's latent codes and errors on one split: collected a batch at a time, then summed up."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from fairswae._support.errors import require, warn
from fairswae._support.ranks import gather_objects
from fairswae._support.seeding import seeded
from fairswae.autoencoder.domain import Domain
from fairswae.data.balancing import class_members
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.metrics.code_scores import class_accuracy, comparable, latent_scores, perfect_scores
from fairswae.reports.scores import UNSWIRLED
from fairswae.sliced import Prior
from fairswae.sliced.maps import MapChain

#: The classes of which one row is kept for pictures.
EXAMPLES = 10
#: A model within this share of the mean row's error has learnt nothing.
COLLAPSE_MARGIN = 0.01
#: Where no class has more rows than this, none stands out as rare, and all are scored for what that is worth.
TINY_CLASS = 4
#: The scores that need two classes.
_OF_PAIRS = ("w2_latent", "f_latent", "w_latent", "latent_distances", "class_accuracy", "latent_reference")


class SplitRecord:
    """Codes and errors of a split's rows, on the CPU. Call `merge` once, after the last `add`.

    Args:
        domain: What the rows are.
        names: Of the classes.
        conditional: Whether the decoder sees the label. Its trivial answer is then the class's mean row.
        judged_by: The error that tells collapse: "unexplained", or "rl", which only a model trained on it keeps low.
            None where the codes serve a target, and need not reconstruct their input.

    Attributes:
        examples: The first row of each of the first classes, for the pictures. All others are set by `merge`.
        codes: (N, h) latent codes.
        labels: (N,) class indices.
        errors: Each row's (N,) errors, by name.
        members: The indices of each scored class's rows, by its name.
        left_out: The indices of the rows of each class that is too small for a distance, by its name.
        has_pair: Whether two classes are left to compare. If not, `members` keeps the small ones, for training's
            estimates.
        reconstruction: The domain's scores of the errors.
    """

    def __init__(self, domain: Domain, names: Sequence[str], conditional: bool, judged_by: str | None) -> None:
        self.domain = domain
        self.names = list(names)
        self.conditional = conditional
        self.judged_by = judged_by
        self.examples: dict[int, Tensor] = {}
        self._batches: list[dict[str, Tensor]] = []
        self._sums: dict[int, Tensor] = {}

    def __len__(self) -> int:
        """The number of batches so far."""
        return len(self._batches)

    def add(self, targets: Tensor, labels: Tensor, codes: Tensor, outputs: Tensor) -> None:
        """Count one rank's share of a batch, which may be empty.

        Args:
            targets: (n, ...) rows that the decoder should give back.
            labels: (n,) class indices.
            codes: (n, h) codes, as users see them.
            outputs: (n, ...) raw outputs of the decoder.
        """
        columns = {
            "squared": _mean_square(self.domain.copies(outputs) - targets),
            "power": _mean_square(targets),
            **self.domain.row_errors(outputs, targets),
            "codes": codes,
            "labels": labels,
        }
        self._batches.append({name: values.cpu() for name, values in columns.items()})

        labels = labels.cpu()
        for label in labels.unique().tolist():
            rows = targets[labels == label]
            group = label if self.conditional else 0
            self._sums[group] = rows.sum(0).cpu().double() + self._sums.get(group, 0)
            if label < EXAMPLES and label not in self.examples:
                self.examples[label] = rows[0].cpu().clone()

    def merge(self) -> None:
        """Join all ranks' records, in the order that one process would have met the rows."""
        by_rank = gather_objects((self._batches, self._sums, self.examples))
        batches, sums, examples = zip(*by_rank, strict=True)
        shares = [share for batch in zip(*batches, strict=True) for share in batch]
        columns = {name: torch.cat([share[name] for share in shares]) for name in shares[0]}
        require(all(values.isfinite().all() for values in columns.values()), "the model has diverged: it gives NaN")
        self.codes = columns.pop("codes")
        self.labels = columns.pop("labels")
        self.errors = {name: values.double() for name, values in columns.items()}

        first_examples: dict[int, Tensor] = {}
        for of_rank in reversed(examples):
            first_examples |= of_rank
        self.examples = dict(sorted(first_examples.items()))

        members = {label: rows for label, rows in enumerate(class_members(self.labels)) if len(rows)}
        self._choose_classes({self.names[label]: rows for label, rows in members.items()})
        if self.conditional:
            self._score_errors({label: len(rows) for label, rows in members.items()}, sums)
        else:
            self._score_errors({0: len(self.labels)}, sums)

    def _choose_classes(self, members: dict[str, Tensor]) -> None:
        sizes = {name: len(rows) for name, rows in members.items()}
        is_kept = scorable(list(sizes.values()))
        if sum(is_kept) < 2 and max(sizes.values()) <= TINY_CLASS:
            is_kept = [True] * len(sizes)
        self.left_out = {name: members[name] for name, kept in zip(sizes, is_kept, strict=True) if not kept}
        self.has_pair = sum(is_kept) >= 2
        self.members = members
        if self.has_pair:
            self.members = {name: rows for name, rows in members.items() if name not in self.left_out}

    def _score_errors(self, counts: dict[int, int], sums: Sequence[dict[int, Tensor]]) -> None:
        """Compare the errors with those of each group's mean row. `sums` has each rank's sums of rows by group."""
        group_means = []
        for group, count in counts.items():
            total = torch.stack([of_rank[group] for of_rank in sums if group in of_rank]).sum(0)
            group_means.append(total / count)
        means = torch.stack(group_means)
        shares = torch.tensor(list(counts.values()), dtype=torch.float64) / len(self.labels)
        variance = self.errors["power"].mean() - _mean_square(means) @ shares
        self.errors["unexplained"] = self.errors["squared"] / variance.clamp_min(1e-12)
        self.reconstruction = self.domain.reconstruction_scores(self.errors, means, shares)

    @property
    def error_name(self) -> str:
        """The reconstruction score that curves and tables show."""
        return next(iter(self.reconstruction))

    @property
    def collapsed(self) -> bool:
        """Whether reconstruction is no better than the mean row. Such a model can look perfectly fair."""
        if self.judged_by is None:
            return False
        trivial = self.reconstruction["rl_mean_image"] if self.judged_by == "rl" else 1
        return bool(self.errors[self.judged_by].mean() >= (1 - COLLAPSE_MARGIN) * trivial)

    def class_errors(self) -> list[float]:
        """Each scored class's mean reconstruction error."""
        errors = self.errors[self.error_name]
        return [float(errors[rows].mean()) for rows in self.members.values()]

    def class_codes(self, seed: int = 0) -> list[Tensor]:
        """Each scored class's (n, h) codes, cut to sizes that compare by a draw from the seed."""
        return comparable([self.codes[rows] for rows in self.members.values()], seed)

    def facts(self, prior_samples: int, seed: int) -> dict[str, Any]:
        """Describe how the final scores were measured.

        Args:
            prior_samples: The size of the prior's sample.
            seed: Of the scores' random draws.

        Returns:
            Entries for metrics.json, whose lists by class follow `classes`.
        """
        return {
            "collapsed": self.collapsed,
            "classes": list(self.members),
            "left_out_classes": list(self.left_out),
            "left_out_errors": [float(self.errors[self.error_name][rows].mean()) for rows in self.left_out.values()],
            "conditional": self.conditional,
            self.domain.noun: len(self.labels),
            "prior_samples": prior_samples,
            "score_seed": seed,
        }

    def exact_scores(self, prior: Prior, symmetries: MapChain, prior_samples: int, seed: int = 0) -> dict[str, Any]:
        """Compute the final scores, with exact optimal transport.

        Args:
            prior: What the codes should cover.
            symmetries: The maps that the codes went through and that preserve the prior. Anyone can undo those, so
                the probe sees the codes without them, and the distances are given both ways.
            prior_samples: The size of the prior's sample.
            seed: Of the random draws.

        Returns:
            Entries for metrics.json.
        """
        require(len(self.members) >= 2, f"the split to score has only class {next(iter(self.members))!r}")
        if self.left_out:
            outcome = "left out of F and W" if self.has_pair else "which leaves no two classes to compute F and W of"
            sizes = {name: len(rows) for name, rows in self.left_out.items()}
            warn(f"too few rows to score in class {named_sizes(sizes)}, {outcome}")

        classes = self.class_codes(seed)
        latent: dict[str, Any] = dict.fromkeys(_OF_PAIRS) | {"latent_within_noise": []}
        if self.has_pair:
            latent = _latent_scores(classes, prior, symmetries, prior_samples, seed)
        latent["class_chance"] = 1 / len(classes)
        latent["latent_counts"] = [len(codes) for codes in classes]
        by_class = {f"class_{self.error_name}": self.class_errors()}
        return self.reconstruction | latent | by_class | self.facts(prior_samples, seed)


def _latent_scores(
    classes: list[Tensor], prior: Prior, symmetries: MapChain, prior_samples: int, seed: int
) -> dict[str, Any]:
    with seeded(seed, "scored prior"):  # drawn on the CPU, so that every device scores alike
        draw = copy.deepcopy(prior).cpu().float().sample
        samples = draw(prior_samples)
        perfect = perfect_scores(draw, list(map(len, classes)), samples)

    unmapped = [symmetries.inverse(codes) for codes in classes]
    scores = latent_scores(classes, samples)
    scores["class_accuracy"] = class_accuracy(unmapped)
    unmapped_scores = scores
    if symmetries:
        unmapped_scores = latent_scores(unmapped, samples)
        scores |= {key: unmapped_scores[twin] for key, twin in UNSWIRLED.items()}

    scores["latent_reference"] = perfect
    scores["latent_within_noise"] = [
        key for key in ("f_latent", "w_latent") if unmapped_scores[key] <= perfect[f"{key}_limit"]
    ]
    return scores


def _mean_square(rows: Tensor) -> Tensor:
    return rows.square().flatten(1).mean(1)
