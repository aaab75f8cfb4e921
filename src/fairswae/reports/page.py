"""The report as one HTML page, with no script and nothing to fetch."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from fairswae import __version__
from fairswae._support.files import write_text
from fairswae.reports.comparison import BLANK, Cell, Report, Section
from fairswae.reports.gallery import Drawn
from fairswae.reports.overview import UNBEATEN, class_grid, ranking_table
from fairswae.reports.ranking import rank

MAX_LISTED_CLASSES = 1000
CLASS_COLUMNS = {"class_shares": "share", "class_coverage": "coverage", "class_agreement": "conditional accuracy"}
CLASS_COLUMNS |= {"matched_distances": "intra-class distance", "image_distances": "distance"}


def write_page(report: Report, figures: Sequence[Drawn], path: Path) -> None:
    """Write the page. Jinja escapes every name in it."""
    environment = Environment(
        loader=PackageLoader("fairswae.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers: dict[str, Any] = {"embed": _embed, "class_table": _class_table}
    helpers |= {"rank": rank, "ranking_table": ranking_table, "class_grid": class_grid, "unbeaten": UNBEATEN}
    page = environment.get_template("report.html")
    write_text(path, page.render(report=report, figures=figures, version=__version__, **helpers))


def _embed(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _class_table(section: Section) -> tuple[list[str], list[tuple[str, list[Cell]]]]:
    """What each cell holds, and for each class a cell for each group and one for real images."""
    keys = [key for key in CLASS_COLUMNS if any(run[key] for run in section.results)]
    sides = [[group.class_means(key) for key in keys] for group in section.groups]
    sides.append([section.real_by_class(key) for key in keys])

    def text(key: str, value: float) -> str:
        return section.number("w_images" if key.endswith("distances") else "coverage", value)

    def cell(lists: list[list[float]], label: int) -> Cell:
        pairs = zip(keys, lists, strict=True)
        return Cell(" · ".join(text(key, values[label]) if values else BLANK for key, values in pairs))

    names = section.facts["image_classes"][:MAX_LISTED_CLASSES]
    rows = [(name, [cell(lists, label) for lists in sides]) for label, name in enumerate(names)]
    return [CLASS_COLUMNS[key] for key in keys], rows
