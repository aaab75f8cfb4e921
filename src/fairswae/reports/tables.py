"""A report's tables as CSV and LaTeX."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from fairswae._support.files import write_text
from fairswae.formats.tables.spreadsheet import write_csv
from fairswae.reports.comparison import EXPECTED, REFERENCE, Cell, Difference, Report, Scores, Section, printable

WHO = ("checkpoint", "group", "conditional")
HOW = ("data", "data_digest", "split", "features", "distance", "samples")
# Every column of scores.csv keeps its place from release to release. Any other score follows these.
FIELDS = (
    *WHO,
    *("objective", "seed", "step", "collapsed", "rl", "f_latent", "w_latent", "w2_latent", "class_accuracy"),
    *("f_images", "w_images", "w2_image", "rl_mean_image", "rl_paper", "class_chance", "f_kid", "w_kid"),
    *("furthest_behind", "furthest_behind_share", "prior_samples", "score_seed"),
    *(f"{score}_{side}" for score in ("f_images", "w_images", "w2_image") for side in ("low", "high")),
    *(*HOW, "real_images", "precision", "recall", "density", "coverage", "worst_coverage", "copied_share"),
    *("train_distance", "classifier_accuracy", "spread", "copies", "samples_collapsed", "worst_class", "unequal"),
    *("source", "sampler", "finished", "verdict"),
    *(f"{score}_{side}" for score in ("precision", "recall", "density", "coverage") for side in ("low", "high")),
)
LATER_PER_CLASS = {"coverage": "class_coverage", "share": "class_shares"}
# For each column of classes.csv: its list in the scores, and the list of the names that it follows.
PER_CLASS = {
    "real_images": ("image_counts", "image_classes"),
    "image_distance": ("image_distances", "image_classes"),
    "behind_reference": ("behind_reference", "image_classes"),
    "kid": ("kid_distances", "image_classes"),
    "latent_distance": ("latent_distances", "classes"),
    "rl": ("class_rl", "classes"),
}
_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # after a line break, these would be its arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "…": r"\dots{}", "–": "--", "₂": r"\textsubscript{2}"}
)


def write_tables(report: Report, folder: Path) -> None:
    """Write scores.csv, classes.csv, differences.csv and table.tex."""
    rows = [row for section in report.sections for row in _with_reference(section)]
    header = list(dict.fromkeys([*FIELDS, *(key for section in report.sections for key in section.scores)]))
    write_csv(folder / "scores.csv", header, ([*map(_flat(row).get, header)] for row in rows))
    header = [*WHO, "class", *PER_CLASS, *HOW, *LATER_PER_CLASS, *_ends(LATER_PER_CLASS), "source"]
    write_csv(folder / "classes.csv", header, (line for row in rows for line in _class_rows(row)))
    gaps = ([*gap, gap.real, *map(part.facts.get, HOW)] for part in report.sections for gap in part.differences)
    write_csv(folder / "differences.csv", [*Difference._fields, "real", *HOW], gaps)
    tables = ["% Needs \\usepackage{booktabs} and \\usepackage{graphicx}."]
    tables += [table for section in report.sections for table in latex_tables(section)]
    write_text(folder / "table.tex", "\n".join(tables) + "\n")


def latex_text(text: str) -> str:
    r"""Text that LaTeX prints as it is.

    >>> print(latex_text("a_b&c"))
    a\_b\&c
    """
    return printable(text).translate(_LATEX)


def latex_tables(section: Section) -> Iterator[str]:
    """One section's distances, and then its other scores, as far as it has them."""
    caption = f"{section.title}. Image scores are {section.protocol}."
    if section.reference:
        caption += f" The reference has {section.reference['samples']:,} images."
    if (seeds := sorted({len(group.runs) for group in section.groups}))[-1] > 1:
        caption += f" Mean and standard deviation over {' or '.join(map(str, seeds))} seeds."
    caption += f" {section.facts.get('features_caveat', '')}"
    for wanted in (["codes", "images"], *([name] for name in section.tables if name not in ("codes", "images"))):
        if kinds := [kind for kind in wanted if section.rows(kind)]:
            yield _latex_table(section, list(section.columns(*kinds)), f"{caption.strip()} {section.remark(kinds[0])}")


def _latex_table(section: Section, scores: list[str], caption: str) -> str:
    """The paper's setting stands apart from label-given decoders, and both from real images."""
    blocks = [
        [
            _latex_row(group.title, [section.cell(group, score) for score in scores])
            for group in section.groups
            if group.conditional == conditional
        ]
        for conditional in (False, True)
    ]
    blocks.append(
        [
            _latex_row(title, [section.run_cell(real, score) for score in scores])
            for title, real in ((REFERENCE, section.reference), (EXPECTED, section.expected))
            if any(real.get(score) is not None for score in scores)
        ]
    )
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{latex_text(caption.strip()).replace(latex_text('W₂²'), '$W_2^2$')}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * len(scores)}}}",
            r"\toprule",
            " & ".join(
                ["Model", *(section.scores[score].latex or latex_text(section.scores[score].title) for score in scores)]
            )
            + r" \\",
            *(line for block in blocks if block for line in (r"\midrule", *block)),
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
    title, real = (REFERENCE, section.reference) if section.reference else (EXPECTED, section.expected)
    return section.results + [section.facts | real | {"group": title}] * bool(real)


def _ends(scores: Iterable[str]) -> list[str]:
    return [f"{score}_{side}" for score in scores for side in ("low", "high")]


def _flat(row: Scores) -> Scores:
    intervals = {key.removesuffix("_interval"): ends for key, ends in row.items() if key.endswith("_interval") and ends}
    bounds = dict(zip(_ends(intervals), (end for ends in intervals.values() for end in ends), strict=True))
    return row | bounds | {"real_images": sum(row["image_counts"])}


def _class_rows(row: Scores) -> Iterator[list[Any]]:
    def by_name(key: str, names: str = "image_classes") -> dict[str, Any]:
        return dict(zip(row.get(names) or (), row.get(key) or (), strict=False))

    first, later = [by_name(*keys) for keys in PER_CLASS.values()], list(map(by_name, LATER_PER_CLASS.values()))
    intervals = [by_name(f"{key}_intervals") for key in LATER_PER_CLASS.values()]
    for name in dict.fromkeys([*(row.get("classes") or ()), *row["image_classes"]]):
        cells = [*map(row.get, WHO), name, *(column.get(name) for column in first), *map(row.get, HOW)]
        bounds = [bound for column in intervals for bound in column.get(name, (None, None))]
        yield [*cells, *(column.get(name) for column in later), *bounds, row.get("source")]
