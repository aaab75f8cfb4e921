"""A report's tables as CSV and LaTeX."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fairswae.files import write_text
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.reports.comparison import REFERENCE, Cell, Difference, Report, Scores, Section, printable
from fairswae.reports.scores import SCORES, columns

WHO = ("checkpoint", "group", "conditional")
HOW = ("data", "data_digest", "split", "features", "distance", "samples")
FIELDS = (
    *("objective", "seed", "step", "collapsed", *columns()),
    *(key for key, score in SCORES.items() if not score.title and score.of != "points"),
    *("furthest_behind", "furthest_behind_share", "prior_samples", "score_seed"),
)
INTERVALS = tuple(columns("images"))
# For each column of classes.csv: its list in the scores, and the list of the names that it follows.
PER_CLASS = {
    "real_images": ("image_counts", "image_classes"),
    "image_distance": ("image_distances", "image_classes"),
    "behind_reference": ("behind_reference", "image_classes"),
    "kid": ("kid_distances", "image_classes"),
    "latent_distance": ("latent_distances", "classes"),
    "rl": ("class_rl", "classes"),
}
LATEX_TITLES = {key: SCORES[key].latex or title for key, title in columns().items()}
_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # after a line break, these would be its arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "…": r"\dots{}", "₂": r"\textsubscript{2}"}
)


def write_tables(report: Report, folder: Path) -> None:
    """Write scores.csv, classes.csv, differences.csv and table.tex."""
    rows = [row for section in report.sections for row in _with_reference(section)]
    bounds = [f"{score}_{side}" for score in INTERVALS for side in ("low", "high")]
    write_csv(folder / "scores.csv", [*WHO, *FIELDS, *bounds, *HOW, "real_images"], map(_score_row, rows))
    write_csv(folder / "classes.csv", [*WHO, "class", *PER_CLASS, *HOW], (r for row in rows for r in _class_rows(row)))
    gaps = ([*gap, gap.real, *map(part.facts.get, HOW)] for part in report.sections for gap in part.differences)
    write_csv(folder / "differences.csv", [*Difference._fields, "real", *HOW], gaps)
    tables = ["% Needs \\usepackage{booktabs} and \\usepackage{graphicx}.", *map(latex_table, report.sections)]
    write_text(folder / "table.tex", "\n".join(tables) + "\n")


def latex_text(text: str) -> str:
    r"""Text that LaTeX prints as it is.

    >>> print(latex_text("a_b&c"))
    a\_b\&c
    """
    return printable(text).translate(_LATEX)


def latex_table(section: Section) -> str:
    """One section's comparison, with the paper's setting apart from label-given decoders."""
    lines = []
    for conditional in (False, True):
        block = [
            _latex_row(group.label + " (collapsed)" * group.collapsed, [section.cell(group, s) for s in LATEX_TITLES])
            for group in section.groups
            if group.conditional == conditional
        ]
        lines += [r"\midrule", *block] if block else []
    seeds = sorted({len(group.runs) for group in section.groups})
    caption = f"{section.title}. Image scores are {section.protocol}. Chance for reading the class is {section.chance}."
    if section.reference:
        lines += [r"\midrule", _latex_row(REFERENCE, [section.reference_cell(score) for score in LATEX_TITLES])]
        caption += f" The reference has {section.reference['samples']:,} images."
    if seeds[-1] > 1:
        caption += f" Mean and standard deviation over {' or '.join(map(str, seeds))} seeds."
    caption += f" {section.facts.get('features_caveat', '')}"
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{latex_text(caption.strip()).replace(latex_text('W₂²'), '$W_2^2$')}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * len(LATEX_TITLES)}}}",
            r"\toprule",
            " & ".join(["Model", *LATEX_TITLES.values()]) + r" \\",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
        ]
    )


def _latex_row(label: str, cells: list[Cell]) -> str:
    texts = [latex_text(label)]
    for cell in cells:
        value = rf"\textbf{{{latex_text(cell.value)}}}" if cell.best else latex_text(cell.value)
        texts.append(rf"{value} $\pm$ {latex_text(cell.spread)}" if cell.spread else value)
    return " & ".join(texts) + r" \\"


def _with_reference(section: Section) -> list[Scores]:
    return section.results + [section.facts | section.reference | {"group": REFERENCE}] * bool(section.reference)


def _score_row(row: Scores) -> list[Any]:
    bounds = [bound for score in INTERVALS for bound in row[f"{score}_interval"]]
    return [*map(row.get, (*WHO, *FIELDS)), *bounds, *map(row.get, HOW), sum(row["image_counts"])]


def _class_rows(row: Scores) -> Iterator[list[Any]]:
    lists = [dict(zip(row.get(names, ()), row.get(key) or (), strict=False)) for key, names in PER_CLASS.values()]
    for name in row.get("classes") or row["image_classes"]:
        yield [*map(row.get, WHO), name, *(column.get(name) for column in lists), *map(row.get, HOW)]
