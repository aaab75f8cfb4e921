"""The order of a report's candidates: by the class that each serves worst, with ties where a gap could be noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from fairswae.reports.comparison import Group, Section
from fairswae.reports.findings import FALSE_ALARMS, Estimate

#: The score of overall quality. It sorts the candidates that are tied for their worst class.
QUALITY = "w2_image"


class Measure(NamedTuple):
    """What a score of each class is called."""

    #: Of the scores themselves, and of the lowest of them.
    title: str
    worst_title: str
    #: A clause on a worst class, with a place for its value.
    clause: str


#: What can set candidates apart, the most telling first.
MEASURES = {
    "class_agreement": Measure("Conditional accuracy", "Lowest accuracy", "its conditional accuracy is {}"),
    "class_coverage": Measure("Coverage", "Least covered", "its coverage is {}"),
    "class_shares": Measure("Share of the output", "Least share", "it gets {} of the output"),
}


class Worst(NamedTuple):
    """A group's lowest class in one measure, as a mean over the seeds. Each seed may have another such class."""

    value: float
    error: float
    freedom: float
    classes: list[str]

    @classmethod
    def of(cls, group: Group, key: str) -> "Worst | None":
        values, errors = group.by_class(key), group.by_class(f"{key}_errors")
        if np.isnan(values).all(1).any():
            return None
        lowest = np.nanargmin(values, 1)[:, None]
        found = Estimate.of(np.take_along_axis(values, lowest, 1), np.take_along_axis(errors, lowest, 1))
        names = dict.fromkeys(group.runs[0]["image_classes"][label] for label in lowest[:, 0])
        return cls(found.mean.item(), found.error.item(), found.freedom.item(), list(names))

    @property
    def interval(self) -> list[float]:
        """At 95%, over the images and any seeds."""
        margin = stats.t.isf(0.025, self.freedom) * self.error
        return [max(self.value - margin, 0.0), min(self.value + margin, 1.0)]

    def beats(self, other: "Worst") -> bool:
        """Beyond noise. The least of several classes is lower by chance, but alike on both sides, and no noisier."""
        tail = FALSE_ALARMS / 2 / len(MEASURES)
        margin = stats.t.isf(tail, min(self.freedom, other.freedom)) * np.hypot(self.error, other.error)
        return bool(self.value - other.value > margin)


class Place(NamedTuple):
    """A candidate's line in the ranking."""

    group: Group
    #: One more than the number of candidates above its tie.
    rank: int
    is_tied: bool
    worst: Worst
    #: Whether no other is better beyond noise for the worst class or overall, and at least as good in the other.
    is_unbeaten: bool


class Ranking(NamedTuple):
    """The candidates that can be judged, the best first."""

    #: The key of the measure that decides, and each usable measure's worst classes by the groups' labels.
    key: str
    measures: dict[str, dict[str, Worst]]
    places: list[Place]

    @property
    def measure(self) -> Measure:
        return MEASURES[self.key]


def rank(section: Section) -> Ranking | None:
    """Rank by the measure whose leader loses least in the others, and then by the one that leaves the fewest tied.

    Returns:
        None if no candidate can be judged.
    """
    groups = [group for group in section.groups if group.ranked and group.verdict.worst_class]
    measures = {key: found for key in MEASURES if (found := _worst_classes(groups, key))}
    if not measures:
        return None
    key = min(measures, key=lambda key: (_regret(measures, key), len(_leaders(groups, measures[key]))))
    worsts = measures[key]

    places: list[Place] = []
    waiting = groups
    while waiting:
        tie = by_quality(_leaders(waiting, worsts))
        number = len(places) + 1
        for group in tie:
            is_beaten = any(_dominates(section, other, group, worsts) for other in groups)
            places.append(Place(group, number, len(tie) > 1, worsts[group.label], not is_beaten))
        waiting = [group for group in waiting if all(group is not other for other in tie)]
    return Ranking(key, measures, places)


def by_quality(groups: Sequence[Group]) -> list[Group]:
    """The groups, those that are nearest to all real images first."""
    return sorted(groups, key=lambda group: group.mean(QUALITY) or 0)


def _worst_classes(groups: Sequence[Group], key: str) -> dict[str, Worst]:
    """Empty unless all have the measure for the same classes, since one that leaves a class out would gain by it."""
    gaps = {row.tobytes() for group in groups for row in np.isnan(group.by_class(key))}
    found = {group.label: worst for group in groups if (worst := Worst.of(group, key))}
    return found if len(gaps) == 1 and len(found) == len(groups) else {}


def _regret(measures: dict[str, dict[str, Worst]], key: str) -> float:
    """The largest share by which one measure's leader falls short of a rival in any measure, beyond noise."""
    leader = max(measures[key], key=lambda label: measures[key][label].value)
    pairs = [(worsts[leader], rival) for worsts in measures.values() for rival in worsts.values()]
    return max((1 - ours.value / rival.value for ours, rival in pairs if rival.beats(ours)), default=0.0)


def _leaders(groups: Sequence[Group], worsts: dict[str, Worst]) -> list[Group]:
    """The best, and those that it does not beat."""
    best = max((worsts[group.label] for group in groups), key=lambda worst: worst.value)
    return [group for group in groups if not best.beats(worsts[group.label])]


def _dominates(section: Section, group: Group, other: Group, worsts: dict[str, Worst]) -> bool:
    ours, theirs = worsts[group.label], worsts[other.label]
    gap = section.gap(group, other, QUALITY)
    if gap is None or gap.difference > 0 or ours.value < theirs.value:
        return False
    return gap.real or ours.beats(theirs)
