"""The report as one HTML page, with no script and nothing to fetch."""

import base64
import io
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.colors import to_hex
from PIL import Image

from fairswae import __version__
from fairswae.files import write_text
from fairswae.reports import comparison
from fairswae.reports.comparison import Report, Section, decimals
from fairswae.reports.figures import palette
from fairswae.reports.scores import columns
from fairswae.reports.tradeoff import tradeoff_picture

MAX_BARS = 30


class Bar(NamedTuple):
    """One class of one group. Lengths are in percent of the longest bar of the chart."""

    name: str
    text: str
    length: float
    reference: float | None


def write_page(report: Report, path: Path) -> None:
    """Write the page. Jinja escapes every name in it."""
    environment = Environment(
        loader=PackageLoader("fairswae.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers: dict[str, Any] = {"embed": _embed, "bars": _bars, "tradeoff": tradeoff_picture, "colours": _colours}
    helpers["titles"] = columns()
    page = environment.get_template("report.html")
    write_text(path, page.render(report=report, words=comparison, version=__version__, max_bars=MAX_BARS, **helpers))


def _embed(picture: Image.Image) -> str:
    content = io.BytesIO()
    picture.save(content, "PNG")
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"


def _colours(section: Section) -> list[str]:
    return [to_hex(colour) for colour in palette(len(section.groups))]


def _bars(section: Section, score: str, names_key: str) -> list[list[Bar]]:
    """Each group's bars, on one scale. Of many classes, those with the largest values or gaps are kept."""
    means, reference = [group.class_means(score) for group in section.groups], section.reference.get(score)
    everything = [value for values in (*means, reference or []) for value in values]
    unit, digits = 100 / (max(*everything, 0) or 1), decimals(everything)
    charts = []
    for values in means:
        gaps = [value - (reference[index] if reference else 0) for index, value in enumerate(values)]
        shown = sorted(sorted(range(len(values)), key=gaps.__getitem__)[-MAX_BARS:])
        names = section.results[0][names_key]
        charts.append(
            [
                Bar(
                    names[index],
                    f"{values[index]:.{digits}f}",
                    round(max(values[index], 0) * unit, 2),
                    round(max(reference[index], 0) * unit, 2) if reference else None,
                )
                for index in shown
            ]
        )
    return charts
