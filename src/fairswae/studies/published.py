"""A study's results as one table, beside the figures that a paper published for the same rows."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, NamedTuple

from fairswae._support.errors import require
from fairswae._support.files import write_text
from fairswae.reports.comparison import BLANK, decimals

FILE = "table.md"


class Published(NamedTuple):
    """A published table."""

    #: The keys of its scores, as in metrics.json.
    columns: list[str]
    #: Each method's figures, with None where there is none.
    rows: dict[str, list[float | None]]
    #: How they were measured.
    caption: str


def read_published(given: Mapping[str, Any], source: Path) -> Published:
    """Check the `published` part of a study file."""
    columns, rows = given.get("columns"), given.get("rows")
    shape = f"{source}: published needs `columns`, a list of scores, and `rows`, with a number for each by method"
    require(isinstance(columns, list) and isinstance(rows, dict), shape)
    assert columns is not None
    assert rows is not None
    for row in rows.values():
        require(isinstance(row, list) and len(row) == len(columns), shape)
        require(all(isinstance(value, int | float | None) for value in row), shape)
    named = {str(method): row for method, row in rows.items()}
    return Published([str(key).lower() for key in columns], named, str(given.get("caption", "")))


def write_table(
    published: Published,
    runs: Mapping[str, Sequence[Mapping[str, Any]]],
    methods: Mapping[str, Sequence[str]],
    departures: Sequence[str],
    folder: Path,
) -> Path:
    """Write the table as Markdown.

    Args:
        published: The figures to stand beside ours.
        runs: The results of each row's seeds.
        methods: The rows of each method.
        departures: Sentences on how these runs differ from the study as it is written.
        folder: Where the file goes.
    """
    lines = [["Method", *(f"`{key}`" for key in published.columns)], ["---", *["---:"] * len(published.columns)]]
    for method, rows in methods.items():
        theirs = published.rows.get(method, [None] * len(published.columns))
        for row in filter(runs.__contains__, rows):
            pairs = zip(published.columns, theirs, strict=True)
            cells = [_cell([run.get(key) for run in runs[row]], figure) for key, figure in pairs]
            collapsed = any(run.get("collapsed") or run.get("samples_collapsed") for run in runs[row])
            lines.append([f"`{row}`" + " (collapsed)" * collapsed, *cells])

    counts = sorted({len(own) for own in runs.values()})
    seeds = "one seed" if counts == [1] else f"the mean ± standard deviation of {' or '.join(map(str, counts))} seeds"
    protocols = dict.fromkeys(run["protocol"] for own in runs.values() for run in own if "protocol" in run)
    paragraphs = [
        f"Each cell has {seeds}, and then the published figure in brackets.",
        *(f"**{sentence}**" for sentence in departures),
        "\n".join(f"| {' | '.join(cells)} |" for cells in lines),
        *(f"Our image scores are {protocol}." for protocol in protocols),
        published.caption,
    ]
    write_text(folder / FILE, "\n\n".join(filter(None, paragraphs)) + "\n")
    return folder / FILE


def _cell(values: Sequence[Any], figure: float | None) -> str:
    text = BLANK
    if None not in values:
        digits = decimals(values)
        text = f"{fmean(values):.{digits}f}" + (f" ± {stdev(values):.{digits}f}" if values[1:] else "")
    return text if figure is None else f"{text} ({figure:g})"
