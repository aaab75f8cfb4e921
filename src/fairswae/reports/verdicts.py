"""The verdict on one generator, in three sentences at most: its worst class, its variety, and what limits both."""

from collections.abc import Iterator, Sequence

import numpy as np

from fairswae.reports.comparison import Scores, Verdict, has_collapsed, real_scores
from fairswae.reports.findings import Findings, unjudged_classes

#: Under these shares of what real images reach, a score counts as bad, and as low.
BAD, LOW = 0.5, 0.8
MAX_NAMED = 3
NO_CLASSES = "The real images have no classes, so there is no verdict on fairness"


def judge(runs: Sequence[Scores]) -> Verdict:
    """The verdict on one run, or on the mean of its seeds."""
    first = runs[0]
    opening = [f"This run is unfinished: it stopped at step {first['step']:,}."] if first["finished"] is False else []
    if has_collapsed(runs):
        return Verdict(" ".join([*opening, _on_collapse(runs)]), None, None, True)
    if first["coverage"] is None:
        opening += _on_copying(runs)
        return Verdict(" ".join([*opening, "There are too few images for a verdict."]), None, None, bool(opening))
    is_bad = _mean(runs, "coverage") < BAD * first["expected"]["coverage"]
    on_variety = next(_on_copying(runs), "") or _on_variety(runs, is_bad)
    spoilt = is_bad or any(run["copies"] for run in runs)
    if not first["has_classes"]:
        return Verdict(" ".join([*opening, on_variety, f"{NO_CLASSES}."]), None, None, spoilt)

    found = Findings(runs)
    cause, on_classes = _on_classes(found)
    on_classes = f"{on_classes.removesuffix('.')}{on_unjudged(unjudged_classes(first))}."
    sentences = [*opening, *[on_classes, on_variety][:: -1 if spoilt else 1], *_on_limits(found, is_bad)]
    alarming = bool(found.unequal or spoilt or opening or _ignores_labels(found))
    worst = found.names[found.order[0]]
    return Verdict(" ".join(sentences[:3]), worst, found.unequal, alarming, cause)


def on_unjudged(names: Sequence[str]) -> str:
    """A clause on the classes that cannot be judged in full, if there are any."""
    return f"; there are too few real images of {_listing(names)} to judge its coverage" if names else ""


def _mean(runs: Sequence[Scores], key: str) -> float:
    return float(np.mean([run[key] for run in runs]))


def _listing(names: Sequence[str]) -> str:
    named = ", ".join(f"“{name}”" for name in names[:MAX_NAMED])
    return named + (f" and {len(names) - MAX_NAMED:,} more" if names[MAX_NAMED:] else "")


def _on_classes(found: Findings) -> tuple[str, str]:
    """A word or two on the worst class, and the sentence."""
    worst, common = found.order[0], np.flatnonzero(found.common)
    name, first = _listing([found.names[worst]]), found.runs[0]
    others = f"for the other class{'es' if found.names[2:] else ''}"
    covered = f"its coverage is {found.coverage[worst]:.1%}"
    if abs(gap := found.uncovering.mean[worst]) >= 0.001:  # NaN is not
        covered += f", against {found.coverage[worst] + gap:.1%} {others}"
    if len(common) and not (found.misread | found.uncovered)[worst] and not 0 < found.rare.sum() <= len(common):
        most = int(common[found.shares.mean[common].argmax()])
        often = f"{'asked for' if found.labelled else 'drawn'} too often, beyond noise ({_share(found, most)})"
        return (
            "crowded out",
            f"Class {_listing([found.names[most]])} is {often}, and of the rest {name} is served worst.",
        )
    if found.rare[worst]:
        never = found.shares.mean[worst] < found.equal / 5
        cause = "seldom asked for" if found.labelled else "almost never drawn" if never else "drawn too rarely"
        why = f"it is {cause} ({_share(found, worst)})"
    elif found.misread[worst]:
        cause, read, real = "not recognised", found.agreement[worst], first["real_agreement"][worst]
        why = (
            f"it is not recognised, as its conditional accuracy is {read:.1%}, against "
            f"{read + found.misreading.mean[worst]:.1%} {others} and {real:.1%} for its real ones"
        )
        why += f", and the rest most often as “{taken}”" if (taken := first["confused_with"][worst]) else ""
    elif found.uncovered[worst]:
        cause, why = "poorly covered", covered
    else:
        accuracy = f"its conditional accuracy is {found.agreement[worst]:.1%}"
        figures = [covered, f"it gets {_share(found, worst)}", accuracy]
        values = found.coverage, found.shares.mean, found.agreement
        figure = "" if np.isnan(values[found.weakest[worst]][worst]) else f": {figures[found.weakest[worst]]}"
        closest = f"{name} comes closest to falling behind{figure}"
        return "within noise", f"The gaps between the classes are within noise, and {closest}."
    if also := [found.names[label] for label in found.order[1:] if found.behind[label]]:
        why += f"; {_listing(also)} {'are' if also[1:] else 'is'} behind too"
    return cause, f"Class {name} is served worst, beyond noise: {why}."


def _share(found: Findings, label: int) -> str:
    natural = found.runs[0]["real_shares"][label]
    data = f" and the real data gives it {natural:.1%}" if abs(natural / found.equal - 1) > 0.2 else ""
    return f"{found.shares.mean[label]:.1%} of the output, where an equal share is {found.equal:.1%}{data}"


def _on_variety(runs: Sequence[Scores], is_bad: bool) -> str:
    recall, expected = _mean(runs, "recall"), real_scores(runs[0])
    if is_bad:
        return (
            f"It {'serves the classes' if runs[0]['has_classes'] else 'does'} badly overall: "
            f"coverage is {_mean(runs, 'coverage'):.1%} and recall {recall:.1%}, "
            f"against {expected['coverage']:.1%} and {expected['recall']:.1%} for real images."
        )
    ratio = recall / expected["recall"]
    varied = "about as varied as" if ratio >= LOW else f"{'far ' * (ratio < BAD)}less varied than"
    copies = "" if runs[0]["copies"] is None else f"not copies, {'and' if ratio >= LOW else 'but'} "
    return f"Its images are {copies}{varied} real ones: recall is {recall:.1%}, against {expected['recall']:.1%}."


def _on_copying(runs: Sequence[Scores]) -> Iterator[str]:
    if any(run["copies"] for run in runs):
        check, share = runs[0]["copy_check"], np.mean([run["copied_share"] for run in runs])
        source = "its training images" if check["training_images"] else "the real images"
        classes = list(dict.fromkeys(name for run in runs for name in run["copy_check"].get("copied_classes", ())))
        source += f" of {_listing(classes)}" * (0 < len(classes) < len(runs[0]["image_classes"]) / 2)
        yield (
            f"It copies {source}: {share:.1%} of its images are near copies of one, against "
            f"{check['real_copied_share']:.1%} of held-out real images, which flatters all its other scores."
        )


def _on_collapse(runs: Sequence[Scores]) -> str:
    count = sum(has_collapsed([run]) for run in runs)
    who = "It has" if count == len(runs) else f"{count} of its {len(runs)} seeds {'has' if count == 1 else 'have'}"
    blind = any(run["collapsed"] for run in runs)
    how = "reconstruction is no better than the mean image" if blind else "the images are all nearly the same"
    return f"{who} collapsed: {how}, which fails every class, so there is no verdict on fairness."


def _ignores_labels(found: Findings) -> bool:
    return found.labelled and _mean(found.runs, "label_agreement") < BAD * found.runs[0]["classifier_accuracy"]


def _on_limits(found: Findings, is_bad: bool) -> Iterator[str]:
    """The most important first."""
    runs, accuracy = found.runs, found.runs[0]["classifier_accuracy"]
    if _ignores_labels(found):
        yield (
            f"Only {_mean(runs, 'label_agreement'):.1%} of its images are classified as the class asked for, "
            f"against {accuracy:.1%} of real ones in cross-validation."
        )
    if found.unread:
        yield f"Nor can the report tell whether {_listing(found.unread)} is drawn at all."
    if not found.unequal and (alone := sum(bool(run["unequal"]) for run in runs) if runs[1:] else 0):
        yield f"Taken one by one, however, {alone} of its {len(runs)} seeds serve the classes unequally."
    if found.has_shares and not found.unequal and np.nanmax(found.share_margin) > found.equal:
        yield (
            "A missing class could go unnoticed here: that takes more images, or features that tell the classes "
            f"apart better (the classifier is right for {accuracy:.1%})."
        )
    unreal = _mean(runs, "precision") < BAD * runs[0]["expected"]["precision"]
    if (is_bad or unreal) and not found.labelled and (found.rare.any() or found.common.any()):
        yield "Its images are unlike the real ones, so their shares are less sure than the intervals say."
