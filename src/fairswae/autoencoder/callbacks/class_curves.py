"""Which class is behind, and is it catching up? All classes on one chart."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from fairswae.reports.figures import marks, paper_style, plain, render

#: Each family of per-class tags, with the name of its chart and its title.
CHARTS = {
    "val_sliced_distance": ("distance_to_prior", "Distance to the prior"),
    "val_reconstruction": ("reconstruction", "Reconstruction error"),
}
#: The classes that are furthest behind get a colour and a name.
NAMED = 10
#: For TensorBoard's Custom Scalars tab.
LAYOUT: dict[str, Any] = {
    "By class": {title: ["Multiline", [f"^{family}/"]] for family, (_, title) in CHARTS.items()},
    "Overall": {"Validation loss": ["Multiline", ["^val/loss$"]], "F and W": ["Multiline", ["^val/[fw]_sliced$"]]},
}
#: The same for a run that has no validation data.
TRAINING_LAYOUT: dict[str, Any] = {
    "Training": {"Loss": ["Multiline", ["^loss/total$"]], "Sliced terms": ["Multiline", ["^loss/(sw|fair)$"]]},
}

#: For each step, its per-class values by tag.
History = Mapping[int, Mapping[str, float]]


def class_charts(history: History) -> dict[str, Image.Image]:
    """Draw one chart for each family of curves in a history, and return them by their tags."""
    charts = {}
    for family, (name, title) in CHARTS.items():
        curves: dict[str, dict[int, float]] = {}
        for step, values in sorted(history.items()):
            for tag, value in values.items():
                tag_family, _, class_name = tag.partition("/")
                if tag_family == family:
                    curves.setdefault(class_name, {})[step] = value
        if curves:
            charts[f"classes/{name}"] = _chart(curves, title)
    return charts


@paper_style()
def _chart(curves: dict[str, dict[int, float]], title: str) -> Image.Image:
    figure = Figure(figsize=(3.4, 2.2))
    axes = figure.add_axes((0.15, 0.19, 0.55, 0.7))
    colours, markers = marks(len(curves))
    styles = {name: {"color": colours[index], "marker": markers[index]} for index, name in enumerate(curves)}
    latest = {name: curve[max(curve)] for name, curve in curves.items()}
    ranked = sorted(curves, key=lambda name: -latest[name])

    for name in ranked[NAMED:]:
        axes.plot(list(curves[name]), list(curves[name].values()), color="0.8", linewidth=0.5)
    lines = []
    for name in ranked[:NAMED]:
        lines += axes.plot(list(curves[name]), list(curves[name].values()), markersize=2.5, **styles[name])

    names = [plain(name, 12) for name in ranked[:NAMED]]
    figure.legend(lines, names, loc="center right", title="worst first", labelspacing=0.15, handlelength=1.2)
    axes.set(xlabel="Step", ylim=(0, None))
    axes.locator_params(nbins=4)
    axes.set_title(title, fontsize=9)
    return render(figure, dpi=150)
