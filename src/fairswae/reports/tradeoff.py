"""Fairness against reconstruction."""

from matplotlib.figure import Figure
from PIL import Image

from fairswae.reports.comparison import Section
from fairswae.reports.figures import palette, render
from fairswae.reports.scores import SCORES


def tradeoff_picture(section: Section, score: str) -> Image.Image:
    """Each group's numbered mean, and its seeds as dots. Label-given decoders are squares."""
    figure = Figure(figsize=(4.4, 3.5), layout="constrained")
    axes = figure.subplots()
    for number, (group, colour) in enumerate(zip(section.groups, palette(len(section.groups)), strict=True), 1):
        marker, mean = "s" if group.conditional else "o", (group.mean("rl"), group.mean(score))
        seeds = [run["rl"] for run in group.runs], [run[score] for run in group.runs]
        axes.scatter(*seeds, s=14, color=colour, marker=marker, alpha=0.6, linewidths=0)
        axes.scatter(*mean, s=70, color=colour, marker=marker, edgecolors="white", zorder=3)
        axes.annotate(str(number), mean, xytext=(5, 5), textcoords="offset points", fontweight="bold")
    if score in section.reference:
        axes.axhline(section.reference[score], color="gray", linestyle="--", label="real training images")
        axes.legend(frameon=False, fontsize=9)
    axes.set(xlabel="Reconstruction loss", ylabel=SCORES[score].title)
    axes.margins(0.15)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    return render(figure, dpi=160)
