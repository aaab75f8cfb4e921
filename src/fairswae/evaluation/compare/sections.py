"""From the scored runs of one data set to a section of the report, with what a reader must be told."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import stats

from fairswae.evaluation.compare.seed_groups import Run, group_runs, method_name
from fairswae.evaluation.real.protocol import Protocol
from fairswae.evaluation.scores.family import tables_of
from fairswae.metrics.bootstrap import LEVEL
from fairswae.metrics.coverage import NEIGHBOURS
from fairswae.metrics.shares import MAX_CLASSES
from fairswae.reports.comparison import Chart, Difference, Group, Scores, Section, comparable, has_collapsed
from fairswae.reports.conclusion import conclude
from fairswae.reports.scores import Score, table_of_codes
from fairswae.reports.verdicts import judge

FEW_IMAGES = 30
MAX_NAMED = 3


def build_section(
    protocol: Protocol, runs: Sequence[Run], pictures: Callable[[Run, str | None], dict[str, Chart]], notes: list[str]
) -> Section:
    """Group, judge and compare runs. Each one's scores gain its verdict, its `group`, and the group's `differences`.

    Args:
        pictures: Gives a run's pictures, given the class that is served worst.
        notes: They follow the warnings.
    """
    everyone = group_runs(runs)
    distinct = {label: _without_copies(group) for label, group in everyone.items()}
    encoded = [run.scores["latent_within_noise"] for run in runs if run.scores["latent_reference"]]
    mute = [key for key in ("f_latent", "w_latent") if encoded and all(key in own for own in encoded)]
    tables = tables_of(protocol.families, table_of_codes(any(run.scores["swirl"] for run in runs), mute))
    order = dict.fromkeys(["images", "codes", *tables])
    gaps = differences(distinct, {key: score for name in order for key, score in tables[name].scores.items()})
    for label, group in everyone.items():
        for run in group:
            verdict, own = (
                judge([run.scores]),
                [gap._asdict() | {"real": gap.real} for gap in gaps if gap.group == label],
            )
            run.scores.update(verdict=verdict.text, worst_class=verdict.worst_class, unequal=verdict.unequal)
            run.scores.update(group=label, differences=own)
    groups = []
    for label, group in distinct.items():
        verdict = judge(scores := [run.scores for run in group])
        groups.append(Group(label, _method(group[0]), scores, pictures(group[0], verdict.worst_class), verdict))
    notes = [*_warnings(protocol, groups), *_on_missing(protocol), *notes]  # the terminal has room for the first few
    notes += [*_on_real_images(protocol, runs[0].scores), *_on_runs(groups, runs)]
    background, results = list(_background(protocol, groups)), [run.scores for run in runs]
    section = Section(
        protocol.facts, protocol.reference.scores, groups, results, gaps, notes + background, tables, background
    )
    section = section._replace(verdict=conclude(section))
    for run in runs:
        run.scores["conclusion"] = section.verdict
    return section


def _without_copies(runs: Sequence[Run]) -> list[Run]:
    """A copy of a checkpoint is no second seed, and nor is a folder that is named twice."""
    first: dict[str, Run] = {}
    for run in runs:
        first.setdefault(run.scores["weights_digest"] or run.scores.get("path") or run.name, run)
    return list(first.values())


def _method(run: Run) -> str:
    if not run.scores["checkpoint"]:
        return f"{size:,} images" if (size := run.scores["available_images"]) else "a function"
    name = method_name(run.scores["objective"])
    prefix = "model.objective."
    arguments = [f"{key.removeprefix(prefix)} {value}" for key, value in run.settings.items() if key.startswith(prefix)]
    weight = [f"κ₂ {run.settings.get('model.kappa2')}"] if run.scores["objective"] else []
    steps = "best step" if run.settings["step"] == "best" else f"{run.scores['step']:,} steps"
    sampler = "the prior" if run.scores["sampler"] == "prior" else run.scores["sampler"]
    return ", ".join([name, *arguments, *weight, steps, f"codes from {sampler}"])


def _warnings(protocol: Protocol, groups: Sequence[Group]) -> Iterator[str]:
    facts = protocol.facts
    yield from filter(None, [facts.get("features_caveat")])
    for group in groups:
        if group.collapsed:
            yield f"{group.label} has collapsed. Such a model can look perfectly fair, so it is not ranked or compared."
        elif group.copies:
            yield f"{group.label} copies real images. That flatters every score, so it is not ranked."
        if group.runs[0]["finished"] is False:
            yield f"{group.label} did not finish training. Its scores are those of the weights where it stopped."
    if swirled := [group.label for group in groups if group.runs[0]["swirl"]]:
        yield (
            f"A swirl lowers F and W of the codes of {', '.join(swirled)}, and changes no image. "
            "So they are ranked with it undone: publish those columns."
        )
    if samplers := [group.label for group in groups if group.runs[0]["sampler"] not in (None, "prior")]:
        yield (
            f"A sampler that was fitted to each class drew the codes of {', '.join(samplers)}. "
            "The paper draws them from the prior, which --sampler prior or --sampler both scores."
        )


def _background(protocol: Protocol, groups: Sequence[Group]) -> Iterator[str]:
    """The notes that most reports have."""
    facts = protocol.facts
    yield from filter(None, [facts.get("features_remark")])
    if any(group.conditional for group in groups):
        yield "“Label given” marks a class-conditional decoder. That is not the paper's setting: it ranks apart."
    yield (
        f"Small samples inflate {facts['distance_caption']} and lower coverage, for real images too. "
        "Read each figure beside the real images', and compare only at equal counts."
    )
    if facts["features"] == "pixels":
        yield "Pixel W₂² rewards blur, so a model can score below real images."
    elif facts["split"] != "train" or facts["samples"] != 50_000:
        yield "Papers mostly compare 50,000 images with the training split: --samples 50000 --split train."
    if facts["split"] == "train":
        yield "The real images are the training split, so there is no reference, and copying improves every score."
    elif not protocol.space.sees_images:
        yield "The features were computed elsewhere, so there is no check for copies."
    elif not protocol.reference_images.size:
        yield (
            "The data has no training images, so there is no reference for the distances. What real images would "
            "score otherwise is worked out from the scored ones, and copies are sought among those alone."
        )
    elif protocol.reference_images.size < protocol.samples:
        yield (
            f"The training split gives only {protocol.reference_images.size:,} images in equal shares, against "
            f"{protocol.samples:,} generated. That worsens the reference: lower --samples to match."
        )
    if protocol.limited_by is not None:
        yield f"Each class is cut to the {max(protocol.counts):,} images of class {protocol.limited_by}."
    elif protocol.real.size < protocol.available:
        yield f"{protocol.real.size:,} of the {protocol.available:,} real images were chosen at random: see --samples."


def _on_missing(protocol: Protocol) -> Iterator[str]:
    missing = protocol.facts["missing"]
    yield from (f"Class “{name}”: {reason}." for name, reason in list(missing.items())[:MAX_NAMED])
    if len(missing) > MAX_NAMED:
        yield f"{len(missing) - MAX_NAMED:,} more classes lack some scores. classes.csv says which, and why."


def _on_real_images(protocol: Protocol, scores: Scores) -> Iterator[str]:
    if max(protocol.counts) < FEW_IMAGES:
        yield f"With fewer than {FEW_IMAGES} real images in a class, the intervals and verdicts are only rough."
    if scores["coverage"] is None:
        yield f"Coverage and the classes' shares need more than {NEIGHBOURS} generated and {NEIGHBOURS} real images."
    elif scores["class_shares"] is None and protocol.has_classes:
        yield f"The classes' shares are estimated for up to {MAX_CLASSES:,} classes."
    if scores["copy_check"] and protocol.copy_check.searched.size < protocol.copy_check.total:
        check = protocol.copy_check
        yield f"Copies were sought among {check.searched.size:,} of the {check.total:,} training images."


def _on_runs(groups: Sequence[Group], runs: Sequence[Run]) -> Iterator[str]:
    encoded = [run.scores for run in runs if run.scores["rl"] is not None]
    for group in groups:
        if group.runs[0]["checkpoint"] and group.runs[0]["rl"] is None:
            yield f"{group.label} was trained on other classes than the real images', so its codes are not scored."
    if left_out := dict.fromkeys(name for scores in encoded for name in scores["left_out_classes"]):
        names = ", ".join(list(left_out)[:10]) + ", …" * (len(left_out) > 10)
        yield f"Left out of the latent scores, having too few real images: {names}."
    if len({scores["prior_samples"] for scores in encoded}) > 1:
        yield "The latent scores use unequal numbers of prior samples, so they are not ranked. Set --prior-samples."
    if len({scores["prior_digest"] for scores in encoded}) > 1:
        yield "The priors differ, so the latent scores are on different scales and are not ranked."
    if copies := len(runs) - sum(len(group.runs) for group in groups):
        yield f"Candidates that repeat another count once ({copies} here)."


def differences(groups: dict[str, list[Run]], scores: dict[str, Score]) -> list[Difference]:
    """Each later group minus each earlier one, in every score whose noise is known. Collapsed ones are left out."""
    groups = {label: runs for label, runs in groups.items() if not has_collapsed([run.scores for run in runs])}
    compared = [key for key, score in scores.items() if score.title and score.best and score.compared]
    found = [
        difference(score, label, runs, baseline, others)
        for (baseline, others), (label, runs) in combinations(groups.items(), 2)
        for score in compared
    ]
    return [gap for gap in found if gap]


def difference(score: str, label: str, runs: Sequence[Run], baseline: str, others: Sequence[Run]) -> Difference | None:
    """The difference of two means. Its variance is the paired bootstrap's plus, if both have seeds, Welch's."""
    if not comparable(score, [run.scores for run in (*runs, *others)]):
        return None
    sides = [np.array([run.scores[score] for run in side]) for side in (runs, others)]
    parts: list[tuple[float, float]] = []  # variances, each with its degrees of freedom
    covers = []
    if score in runs[0].replicates:
        ours, theirs = (np.mean([run.replicates[score] for run in side], axis=0) for side in (runs, others))
        parts.append((float(np.var(ours - theirs, ddof=1)), len(ours) - 1))
        covers.append("images")
    if min(map(len, sides)) > 1:
        parts += [(float(side.var(ddof=1)) / len(side), len(side) - 1) for side in sides]
        covers.append("seeds")
    if not parts:
        return None
    gap, variance = float(sides[0].mean() - sides[1].mean()), sum(part for part, _ in parts)
    margin = 0.0
    if variance > 0:
        freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
        margin = float(stats.t.ppf((1 + LEVEL) / 2, freedom)) * math.sqrt(variance)
    return Difference(label, baseline, score, gap, gap - margin, gap + margin, " and ".join(covers))
