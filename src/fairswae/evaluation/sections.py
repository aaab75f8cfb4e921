"""From the scored runs of one data set to a section of the report, with what a reader must be told."""

from collections.abc import Iterator, Sequence

from fairswae.evaluation.differences import differences
from fairswae.evaluation.protocol import Protocol
from fairswae.evaluation.seed_groups import Run, group_runs, method_name
from fairswae.reports.comparison import Group, Section

FEW_IMAGES = 30


def build_section(protocol: Protocol, runs: Sequence[Run]) -> Section:
    """Group and compare runs. Each one's scores gain its `group`, and the group's `differences` from earlier ones."""
    everyone = group_runs(runs)
    distinct = {label: _without_copies(group) for label, group in everyone.items()}
    gaps = differences(distinct)
    for label, group in everyone.items():
        for run in group:
            own = [gap._asdict() | {"real": gap.real} for gap in gaps if gap.group == label]
            run.scores.update(group=label, differences=own)
    groups = [
        Group(label, _method(group[0]), [run.scores for run in group], group[0].pictures)
        for label, group in distinct.items()
    ]
    results = [run.scores for run in runs]
    return Section(
        protocol.facts, protocol.reference.scores, groups, results, gaps, list(_notes(protocol, groups, runs))
    )


def _without_copies(runs: Sequence[Run]) -> list[Run]:
    """A copy of a checkpoint is no second seed."""
    first: dict[str, Run] = {}
    for run in runs:
        first.setdefault(run.scores["weights_digest"], run)
    return list(first.values())


def _method(run: Run) -> str:
    name = method_name(run.scores["objective"])
    prefix = "model.objective."
    arguments = [f"{key.removeprefix(prefix)} {value}" for key, value in run.settings.items() if key.startswith(prefix)]
    weight = [f"κ₂ {run.settings.get('model.kappa2')}"] if run.scores["objective"] else []
    steps = "best step" if run.settings["step"] == "best" else f"{run.scores['step']:,} steps"
    return ", ".join([name, *arguments, *weight, steps])


def _notes(protocol: Protocol, groups: Sequence[Group], runs: Sequence[Run]) -> Iterator[str]:
    facts = protocol.facts
    if "features_caveat" in facts:
        yield facts["features_caveat"]
    for group in groups:
        if group.collapsed:
            yield (
                f"{group.label} has collapsed: a run reconstructs no better than the mean image. "
                "Such a model can look perfectly fair, so it is not ranked."
            )
    if any(group.conditional for group in groups):
        yield "“Label given” marks a decoder that is told the class. That is not the paper's setting: it ranks apart."
    yield (
        f"Small samples inflate {facts['distance']}, for real images too. "
        "Read each figure beside the reference, and compare only at equal counts."
    )
    if facts["features"] == "pixels":
        yield "Pixel W₂² rewards blur, so a model can score below real images."
    if not protocol.reference_images.size:
        yield "The data has no training images, so there is no reference and no class is named as furthest behind."
    elif protocol.reference_images.size < protocol.samples:
        yield (
            f"The training split gives only {protocol.reference_images.size:,} images in equal shares, against "
            f"{protocol.samples:,} generated. That inflates the reference: lower --samples to match."
        )
    if min(protocol.counts) < FEW_IMAGES:
        yield f"With fewer than {FEW_IMAGES} real images in a class, the intervals and verdicts are only rough."
    if protocol.limited_by is not None:
        yield f"Image scores cut every class to the {min(protocol.counts):,} images of class {protocol.limited_by}."
    if protocol.left_out:
        names = ", ".join(protocol.left_out[:10]) + ", …" * (len(protocol.left_out) > 10)
        yield f"Left out of the image scores, having fewer than two {facts['split']} images: {names}."
    if len({run.scores["prior_samples"] for run in runs}) > 1:
        yield "The latent scores use unequal numbers of prior samples, so they are not ranked. Set --prior-samples."
    if len({run.scores["prior_digest"] for run in runs}) > 1:
        yield "The priors differ, so the latent scores are on different scales and are not ranked."
    if copies := len(runs) - sum(len(group.runs) for group in groups):
        yield f"Checkpoints that repeat another's weights count once ({copies} here)."
