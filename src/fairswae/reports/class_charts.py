"""A score class by class: one row for each class, and one mark in it for each group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from fairswae.reports.comparison import Group, Section
from fairswae.reports.figures import COLUMN, LINE, legend_above, lines, marks, paper_style, plain, wrapped

MAX_ROWS = 25


class ByClass(NamedTuple):
    """A list of per-class scores, and how it is charted."""

    key: str
    #: The key of the list of names that it follows.
    names: str
    label: str
    #: Of many classes, which are shown: the "lowest", the "highest", or the "furthest" from real images.
    worst: str = "highest"
    percent: bool = False


def class_scores(section: Section) -> dict[str, ByClass]:
    """The per-class scores that a section has, by the names of their figures."""
    facts = section.facts
    undone = ", swirl undone" * ("f_unswirled" in section.scores)
    scores = {
        "class_shares": ByClass("class_shares", "image_classes", "Share of the output", "furthest", percent=True),
        "class_coverage": ByClass("class_coverage", "image_classes", "Coverage", "lowest", percent=True),
        "class_agreement": ByClass("class_agreement", "image_classes", "Conditional accuracy", "lowest", percent=True),
        "class_matched_distances": ByClass(
            "matched_distances", "image_classes", f"Intra-class {facts['distance_caption']}"
        ),
        "class_distances": ByClass("image_distances", "image_classes", facts["distance_caption"]),
        "class_kernel_distances": ByClass("kid_distances", "image_classes", facts["kernel_caption"]),
        "class_latent_distances": ByClass("unswirled_distances", "classes", f"Latent W₂² from the prior{undone}"),
        "class_reconstruction": ByClass("class_rl", "classes", "Reconstruction loss"),
    }
    return {name: score for name, score in scores.items() if any(run[score.key] for run in section.results)}


def class_caption(section: Section, score: ByClass) -> str:
    """What the chart shows, and what its bars are."""
    groups = _groups(section, score)
    total, seeds = len(groups[0][1].runs[0][score.names]), [len(group.runs) > 1 for _, group in groups]
    bars = ["the standard deviation over seeds"] if any(seeds) else []
    if not all(seeds) and f"{score.key}_intervals" in section.results[0]:
        bars.append("for a single run a 95% interval" if bars else "95% intervals")
    text = f"{score.label[0].upper()}{score.label[1:]}, by class."
    text += f" Bars show {', or '.join(bars)}." if bars else ""
    which = "furthest from an equal share" if score.worst == "furthest" else "worst"
    return text + (f" Only the {MAX_ROWS} classes {which} of {total:,} are shown." if total > MAX_ROWS else "")


@paper_style()
def class_figure(section: Section, score: ByClass) -> Figure:
    """Each group's mean with its error bar, and a stroke for real images."""
    groups, (colours, markers) = _groups(section, score), marks(len(section.groups))
    names = groups[0][1].runs[0][score.names]
    means, real = np.array([group.class_means(score.key) for _, group in groups]), section.real_by_class(score.key)
    gaps = means - np.nan_to_num(real or 0)
    badness = {"highest": gaps, "lowest": -means, "furthest": abs(gaps)}[score.worst]
    badness = np.nan_to_num(badness, nan=-np.inf).max(0)
    shown = np.sort(np.argsort(-badness, kind="stable")[:MAX_ROWS])
    labels = [wrapped(names[label] + " (missing)" * bool(np.isnan(means[:, label]).all()), 20) for label in shown]
    heights = np.array([max(LINE * lines(label), 0.065 * len(groups)) + 0.05 for label in labels])
    centres = heights.cumsum() - heights / 2

    figure = Figure(layout="constrained")
    axes, handles = figure.subplots(), []
    for place, (index, group) in enumerate(groups):
        rows, style = centres + 0.065 * (place - (len(groups) - 1) / 2), {"color": colours[index]}
        if (bounds := _bounds(group, score.key, means[place])) is not None:
            axes.hlines(rows, *bounds[:, shown], linewidth=1, **style)
        handles += axes.plot(means[place, shown], rows, markers[index], markersize=3.5, clip_on=False, **style)
    titles = [group.title for _, group in groups]
    if real:
        axes.vlines(
            np.array(real)[shown], centres - heights / 2.4, centres + heights / 2.4, "black", linewidth=1, zorder=1
        )
        handles.append(Line2D([], [], color="black", marker="|", linestyle="", markersize=7))
        titles.append("real images")
    if score.key == "class_shares":
        handles.append(axes.axvline(1 / len(names), color="0.4", linestyle=":", linewidth=0.8, zorder=0))
        titles.append("an equal share")
    axes.hlines(heights.cumsum()[:-1], 0, 1, "0.88", linewidth=0.5, transform=axes.get_yaxis_transform(), zorder=0)
    axes.set_yticks(centres, labels)
    axes.tick_params("y", length=0)
    some = f" ({len(shown)} of {len(names):,})" if len(shown) < len(names) else ""
    axes.set(ylim=(heights.sum(), 0), xlabel=(title := wrapped(score.label, 30)), ylabel=f"Class{some}")
    axes.locator_params("x", nbins=4)
    axes.ticklabel_format(axis="x", useOffset=False)
    if score.percent:
        axes.set_xlim(0, min(axes.get_xlim()[1], 1.02))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    above = legend_above(figure, handles, titles)
    figure.set_size_inches(COLUMN, max(heights.sum(), 0.6) + above + LINE * lines(title) + 0.35)
    return figure


@paper_style()
def confusion_figure(group: Group) -> Figure:
    """Of the first seed. With many classes, those that are read least often."""
    run = group.runs[0]
    shown = np.sort(np.argsort(group.by_class("class_agreement")[0], kind="stable")[:MAX_ROWS])
    shares = np.array([row or [np.nan] * len(run["confusion"]) for row in run["confusion"]])[np.ix_(shown, shown)]
    labels, side = [plain(run["image_classes"][label], 14) for label in shown], max(COLUMN, 1 + LINE * len(shown))
    figure = Figure(figsize=(side, side), layout="constrained")
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(shares >= 0.05) if len(shown) <= 12 else ():
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, f"{100 * shares[row, column]:.0f}", color=colour, ha="center", va="center", size=7)
    axes.set_xticks(range(len(shown)), labels, rotation=90 if max(map(len, labels)) > 2 else 0)
    axes.set_yticks(range(len(shown)), labels)
    axes.set(xlabel="Read as (%)", ylabel="Asked for")
    return figure


def _groups(section: Section, score: ByClass) -> Sequence[tuple[int, Group]]:
    """Those that have the score, with their places among all, which decide their colours."""
    having = [(index, group) for index, group in enumerate(section.groups) if group.runs[0][score.key]]
    return [pair for pair in having if pair[1].runs[0][score.names] == having[0][1].runs[0][score.names]]


def _bounds(group: Group, key: str, means: np.ndarray) -> np.ndarray | None:
    """(2, K) ends of the error bars."""
    if len(group.runs) > 1:
        return means + group.by_class(key).std(0, ddof=1) * np.array([[-1], [1]])
    intervals = group.runs[0].get(f"{key}_intervals")
    return np.transpose([ends or [np.nan] * 2 for ends in intervals]) if intervals else None
