"""The one verdict of a report: which candidate is better for its worst class, and at what cost."""

from collections.abc import Sequence

from fairswae.reports.comparison import Group, Section
from fairswae.reports.findings import unjudged_classes
from fairswae.reports.ranking import MEASURES, QUALITY, Ranking, by_quality, rank
from fairswae.reports.verdicts import NO_CLASSES, on_unjudged

COSTS = {"w2_image": "the distance to all real images", "precision": "precision", "recall": "recall"}
COSTS |= {"coverage": "coverage", "rl": "the reconstruction error"}
MAX_NAMED = 3


def conclude(section: Section) -> str:
    """One sentence on several candidates, or a lone candidate's own verdict."""
    if len(section.groups) == 1:
        return section.groups[0].verdict.text
    groups = by_quality([group for group in section.groups if group.ranked])
    if not section.facts["has_classes"] and groups[1:]:
        return f"{NO_CLASSES}, but {_nearest(section, *groups[:2])}."
    ranking = rank(section)
    if ranking is None:
        return "No candidate can be judged: each has collapsed, copies real images, or has too few images."

    best = ranking.places[0]
    if len(ranking.places) == 1:
        text = f"Only {best.group.label} can be judged"
    else:
        text = _on_tie(section, ranking) if best.is_tied else _on_winner(section, ranking)
    if out := [group.title for group in section.groups if not group.ranked]:
        text += f"; {_listing(out)} {'are' if out[1:] else 'is'} not ranked"
    text += f"{on_unjudged(unjudged_classes(section.results[0]))}."
    return text.replace(" (label given)", "") if all(group.conditional for group in section.groups) else text


def _on_winner(section: Section, ranking: Ranking) -> str:
    best, *rest = ranking.places
    runner_up = max(rest, key=lambda place: place.worst.value)
    ours, theirs = best.group, runner_up.group
    figures = f"{ranking.measure.clause.format(f'{best.worst.value:.1%}')}, against {runner_up.worst.value:.1%}"

    costs = [
        f"its worst class's {measure.title.lower()}"
        for key, measure in MEASURES.items()
        if (worsts := ranking.measures.get(key)) and worsts[theirs.label].beats(worsts[ours.label])
    ]
    for score, name in COSTS.items():
        if (gap := section.gap(ours, theirs, score)) and gap.real and not section.is_better(gap):
            costs.append(f"{name} ({_against(section, score, ours, theirs)})")
    cost = f"at a cost in {' and '.join(costs[:2])}" if costs else "at no clear cost"
    rivals = theirs.label + " and the rest" * (len(rest) > 1)
    return f"{ours.label} is better for the worst class than {rivals}, {_noise([ours, theirs])} ({figures}), {cost}"


def _on_tie(section: Section, ranking: Ranking) -> str:
    tie = [place.group for place in ranking.places if place.rank == 1]
    first, second = tie[:2]
    if len(tie) < len(ranking.places):
        text = f"{_listing([group.label for group in tie])} are tied as the best for the worst class"
    else:
        nobody = f"Neither {first.label} nor {second.label}" if len(tie) == 2 else "No candidate"
        text = f"{nobody} is better for the worst class {_noise(tie)}"
    return f"{text}, and {_nearest(section, first, second)}"


def _nearest(section: Section, first: Group, second: Group) -> str:
    gap = section.gap(first, second, QUALITY)
    text = f"{first.label} is nearest to the real images ({_against(section, QUALITY, first, second)})"
    return text if gap and gap.real else f"{text}, though within noise of {second.label}"


def _against(section: Section, score: str, ours: Group, theirs: Group) -> str:
    return f"{section.number(score, ours.mean(score))} against {section.number(score, theirs.mean(score))}"


def _noise(groups: Sequence[Group]) -> str:
    return "beyond noise" if all(group.runs[1:] for group in groups) else "beyond the noise of the images"


def _listing(names: Sequence[str]) -> str:
    shown = [*names[:MAX_NAMED], f"{len(names) - MAX_NAMED} more"] if names[MAX_NAMED + 1 :] else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
