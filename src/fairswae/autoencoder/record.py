"""An autoencoder's codes and errors on one split: collected a batch at a time, then summed up."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from fairswae._support.errors import require, warn
from fairswae._support.ranks import gather_objects
from fairswae._support.seeding import seeded
from fairswae.autoencoder.codes.swirl import swirled
from fairswae.autoencoder.domain import Domain
from fairswae.data.balancing import class_members
from fairswae.data.group_sizes import named_sizes, scorable
from fairswae.metrics.code_scores import class_accuracy, comparable, latent_scores, perfect_scores
from fairswae.reports.scores import UNSWIRLED
from fairswae.sliced import Prior

EXAMPLES = 10
# A model within this share of the mean row's error has learnt nothing.
COLLAPSE_MARGIN = 0.01
# Where no class has more rows than this, none stands out as rare, and all are scored for what that is worth.
TINY_CLASS = 4


class SplitRecord:
    """Codes and errors of a split's rows, on the CPU. Call `merge` once, after the last `add`.

    Args:
        names: Of the classes.
        conditional: Whether the decoder sees the label. Its trivial answer is then the class's mean row.
        judged_by: The error that tells collapse: "unexplained", or "rl", which only a model trained on it keeps low.
            None where the codes serve a target, and need not rebuild their input.
    """

    def __init__(self, domain: Domain, names: Sequence[str], conditional: bool, judged_by: str | None) -> None:
        self.domain = domain
        self.names = list(names)
        self.conditional = conditional
        self.judged_by = judged_by
        #: The first row of each of the first classes, for the pictures.
        self.examples: dict[int, Tensor] = {}
        self._batches: list[dict[str, Tensor]] = []
        self._sums: dict[int, Tensor] = {}

    def __len__(self) -> int:
        """The batches so far."""
        return len(self._batches)

    def add(self, wanted: Tensor, labels: Tensor, codes: Tensor, outputs: Tensor) -> None:
        """Count one rank's share of a batch, which may be empty."""
        misses = {"squared": self.domain.copies(outputs) - wanted, "power": wanted}
        columns = {name: values.square().flatten(1).mean(1) for name, values in misses.items()}
        columns |= self.domain.row_errors(outputs, wanted) | {"codes": codes, "labels": labels}
        self._batches.append({name: values.cpu() for name, values in columns.items()})
        labels = labels.cpu()
        for label in labels.unique().tolist():
            rows = wanted[labels == label]
            group = label if self.conditional else 0
            self._sums[group] = rows.sum(0).cpu().double() + self._sums.get(group, 0)
            if label < EXAMPLES and label not in self.examples:
                self.examples[label] = rows[0].cpu().clone()

    def merge(self) -> None:
        """Join all ranks' records, in the order that one process would have met the rows."""
        batches, sums, examples = zip(*gather_objects((self._batches, self._sums, self.examples)), strict=True)
        shares = [share for batch in zip(*batches, strict=True) for share in batch]
        columns = {name: torch.cat([share[name] for share in shares]) for name in shares[0]}
        require(all(values.isfinite().all() for values in columns.values()), "the model has diverged: it gives NaN")
        self.codes = columns.pop("codes")
        self.labels = columns.pop("labels")
        #: Each row's errors, by their names.
        self.errors = {name: values.double() for name, values in columns.items()}
        self.examples = dict(sorted({k: v for own in reversed(examples) for k, v in own.items()}.items()))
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
        counts = {label: len(rows) for label, rows in members.items()} if self.conditional else {0: len(self.labels)}
        means = torch.stack([torch.stack([own[g] for own in sums if g in own]).sum(0) / n for g, n in counts.items()])
        weights = torch.tensor(list(counts.values()), dtype=torch.float64) / len(self.labels)
        variance = self.errors["power"].mean() - means.square().flatten(1).mean(1) @ weights
        self.errors["unexplained"] = self.errors["squared"] / variance.clamp_min(1e-12)
        #: The domain's scores, the chief one first.
        self.reconstruction = self.domain.reconstruction_scores(self.errors, means, weights)

    @property
    def collapsed(self) -> bool:
        """Whether reconstruction is no better than the mean row. Such a model can look perfectly fair."""
        trivial = self.reconstruction["rl_mean_image"] if self.judged_by == "rl" else 1
        return bool(self.judged_by and self.errors[self.judged_by].mean() >= (1 - COLLAPSE_MARGIN) * trivial)

    def class_errors(self) -> list[float]:
        """Each scored class's mean of the chief error."""
        errors = self.errors[next(iter(self.reconstruction))]
        return [float(errors[rows].mean()) for rows in self.members.values()]

    def class_codes(self, seed: int = 0) -> list[Tensor]:
        """Each scored class's codes, at sizes that compare."""
        return comparable([self.codes[rows] for rows in self.members.values()], seed)

    def facts(self, prior_samples: int, seed: int) -> dict[str, Any]:
        """What final scores say of how they were measured. Per-class lists follow `classes`."""
        return {
            "collapsed": self.collapsed,
            "classes": list(self.members),
            "left_out_classes": list(self.left_out),
            "conditional": self.conditional,
            self.domain.noun: len(self.labels),
            "prior_samples": prior_samples,
            "score_seed": seed,
        }

    def exact_scores(self, prior: Prior, turns: float, prior_samples: int, seed: int = 0) -> dict[str, Any]:
        """The final scores. Anyone can undo a swirl, so the class is read without it, and distances go both ways."""
        require(len(self.members) >= 2, f"the split to score has only class {next(iter(self.members))!r}")
        classes = self.class_codes(seed)
        if self.left_out:
            outcome = "left out of F and W" if self.has_pair else "which leaves no two classes to compute F and W of"
            warn(f"too few rows to score in class {named_sizes(self.left_out)}, {outcome}")
        latent: dict[str, Any] = dict.fromkeys(
            ["w2_latent", "f_latent", "w_latent", "latent_distances", "class_accuracy"]
        )
        latent |= {"latent_reference": None, "latent_within_noise": []}
        if self.has_pair:
            with seeded(seed, "scored prior"):  # drawn on the CPU, so that every device scores alike
                draw = copy.deepcopy(prior).cpu().float().sample
                samples = draw(prior_samples)
                perfect = perfect_scores(draw, list(map(len, classes)), samples)
            unswirled = [swirled(codes, -turns) for codes in classes]
            latent = latent_scores(classes, samples) | {"class_accuracy": class_accuracy(unswirled)}
            if turns:
                undone = latent_scores(unswirled, samples)
                latent |= {key: undone[twin] for key, twin in UNSWIRLED.items()}
            honest = undone if turns else latent
            mute = [key for key in ("f_latent", "w_latent") if honest[key] <= perfect[f"{key}_limit"]]
            latent |= {"latent_reference": perfect, "latent_within_noise": mute}
        latent |= {"class_chance": 1 / len(classes), "latent_counts": [len(rows) for rows in classes]}
        by_class = {f"class_{next(iter(self.reconstruction))}": self.class_errors()}
        return self.reconstruction | latent | by_class | self.facts(prior_samples, seed)
