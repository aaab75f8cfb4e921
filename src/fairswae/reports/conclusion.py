"""The one verdict of a report: which candidate is better for its worst class, and at what cost."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from fairswae.reports.comparison import Group, Section
from fairswae.reports.findings import FALSE_ALARMS, Estimate

#: What can set candidates apart, the most telling first, as it is worded of a worst class.
MEASURES = {
    "class_agreement": "{} of the images asked of it are read as it",
    "class_coverage": "its coverage is {}",
    "class_shares": "it gets {} of the output",
}
COSTS = {"w2_image": "the distance to all real images", "precision": "precision", "recall": "recall"}
COSTS |= {"coverage": "coverage", "rl": "the reconstruction error"}


class Worst(NamedTuple):
    """A group's lowest class in one measure."""

    value: float
    error: float
    freedom: float

    @classmethod
    def of(cls, group: Group, key: str) -> "Worst | None":
        found = Estimate.of(group.by_class(key), group.by_class(f"{key}_errors"))
        return None if np.isnan(found.mean).all() else cls(*(float(own[np.nanargmin(found.mean)]) for own in found))

    def beats(self, other: "Worst") -> bool:
        """Beyond noise. The least of several classes is lower by chance, but alike on both sides, and no noisier."""
        tail = FALSE_ALARMS / 2 / len(MEASURES)
        margin = stats.t.isf(tail, min(self.freedom, other.freedom)) * np.hypot(self.error, other.error)
        return bool(self.value - other.value > margin)


def conclude(section: Section) -> str:
    """Three sentences at most."""
    groups = [group for group in section.groups if group.ranked and group.verdict.worst_class]
    if len(section.groups) == 1:
        return section.groups[0].verdict.text
    if not groups:
        return "No candidate can be judged: each has collapsed, copies real images, or has too few images."
    best, comparison = groups[0], f"Only {groups[0].label} can be judged"
    if len(groups) > 1:
        best, comparison = _compare(section, groups)
    if out := [group.title for group in section.groups if not group.ranked]:
        comparison += f"; {', '.join(out)} {'are' if out[1:] else 'is'} not ranked"
    on_classes = best.verdict.on_classes
    text = f"{comparison}. With {best.label}, {on_classes[0].lower()}{on_classes[1:]} {best.verdict.on_variety}"
    return text.replace(" (label given)", "") if all(group.conditional for group in section.groups) else text


def _compare(section: Section, groups: list[Group]) -> tuple[Group, str]:
    """The group to prefer, and a sentence on it without its full stop."""
    measures: dict[str, list[Worst]] = {}
    for key in MEASURES:
        if all(found := [Worst.of(group, key) for group in groups]):
            measures[key] = list(filter(None, found))
    orders = {key: sorted(range(len(groups)), key=lambda i: -own[i].value) for key, own in measures.items()}
    # Against the runner-up if that is clear, and else against the best of those that are clearly behind.
    beaten = [
        (place, key) for place in range(1, len(groups)) for key, order in orders.items()
        if measures[key][order[0]].beats(measures[key][order[place]])
    ]  # fmt: skip
    place, key = beaten[0] if beaten else (1, next(iter(measures)))
    ours, theirs = orders[key][0], orders[key][place]
    best, other = groups[ours], groups[theirs]

    def figures(key: str) -> str:
        own = measures[key]
        return MEASURES[key].format(f"{own[ours].value:.0%}") + f", against {own[theirs].value:.0%}"

    noise = "beyond noise" if min(len(best.runs), len(other.runs)) > 1 else "beyond the noise of the images"
    if not beaten:
        nobody = f"Neither {best.label} nor {other.label}" if len(groups) == 2 else "No candidate"
        return best, f"{nobody} is better for the worst class {noise} (with {best.label}, {figures(key)})"
    costs = [
        f"its worst class's {name.removeprefix('class_')}"
        for name, own in measures.items()
        if own[theirs].beats(own[ours])
    ]
    for score, name in COSTS.items():
        if (gap := section.gap(best, other, score)) and gap.real and not section.is_better(gap):
            costs.append(
                f"{name} ({section.number(score, best.mean(score))} against {section.number(score, other.mean(score))})"
            )
    cost = f"at a cost in {' and '.join(costs[:2])}" if costs else "at no clear cost"
    level = f", and level with {', '.join(groups[i].label for i in orders[key][1:place])}" if place > 1 else ""
    return (
        best,
        f"{best.label} is better for the worst class than {other.label}, {noise} ({figures(key)}), {cost}{level}",
    )
