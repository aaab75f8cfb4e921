"""A report's tables as CSV and LaTeX."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from fairswae._support.files import write_text
from fairswae.formats.images.reading import composed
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
LAST_PER_CLASS = {"agreement": "class_agreement", "real_agreement": "real_agreement", "confused_with": "confused_with"}
LAST_PER_CLASS |= {"matched_distance": "matched_distances", "asked_share": "label_shares"}
# For each column of classes.csv: its list in the scores, and the list of the names that it follows.
PER_CLASS = {
    "real_images": ("image_counts", "image_classes"),
    "image_distance": ("image_distances", "image_classes"),
    "behind_reference": ("behind_reference", "image_classes"),
    "kid": ("kid_distances", "image_classes"),
    "latent_distance": ("latent_distances", "classes"),
    "rl": ("class_rl", "classes"),
}
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # after a line break, these would be its arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "…": r"\dots{}", "–": "--", "₂": r"\textsubscript{2}"}
    | {"²": r"\textsuperscript{2}", "₁": r"\textsubscript{1}", "“": "``", "”": "''", "’": "'", "×": r"$\times$"}
)


def write_tables(report: Report, folder: Path) -> None:
    """Write scores.csv, classes.csv, differences.csv and table.tex."""
    rows = [row for section in report.sections for row in _with_reference(section)]
    header = list(
        dict.fromkeys(
            [
                *FIELDS,
                "protocol",
                *_ends(["label_agreement"]),
                *(key for section in report.sections for key in section.scores),
            ]
        )
    )
    write_csv(folder / "scores.csv", header, ([*map(_flat(row).get, header)] for row in rows))
    header = [*WHO, "class", *PER_CLASS, *HOW, *LATER_PER_CLASS, *_ends(LATER_PER_CLASS), "source", *LAST_PER_CLASS]
    header += [*_ends(["agreement"]), "missing"]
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
    return re.sub(r"[^ -~]", _latex_sign, composed(printable(text)).translate(_LATEX))


def _latex_sign(found: re.Match[str]) -> str:
    """pdfLaTeX stops at most signs beyond ASCII. Those get a command, or stand as their number under that engine."""
    sign, (base, *marks) = found[0], list(unicodedata.normalize("NFD", found[0]))
    greek = re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(sign, ""))
    if greek and sign != "ο":
        return rf"$\{greek[1].lower().replace('lamda', 'lambda')}$"
    if sign in "ßæÆøØœŒłŁ°" or (base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS):
        return sign
    return rf"\ifdefined\Umathchar {sign}\else U+{ord(sign):04X}\fi{{}}"


def latex_tables(section: Section) -> Iterator[str]:
    """One section's tables."""
    caption = f"{section.title}. Image scores are {section.protocol}."
    if section.reference:
        caption += f" The reference has {section.reference['samples']:,} images."
    if (seeds := sorted({len(group.runs) for group in section.groups}))[-1] > 1:
        caption += f" Mean and standard deviation over {' or '.join(map(str, seeds))} seeds."
    if seeds[0] == 1:
        caption += " Brackets hold 95% intervals over images, at these sample sizes."
    caption += (
        " Bold is best beyond noise." * (len(section.groups) > 1) + f" {section.facts.get('features_caveat', '')}"
    )
    for kind in filter(section.rows, list(section.tables)[::-1]):
        yield _latex_table(section, list(section.columns(kind)), f"{caption.strip()} {section.remark(kind)}")


def _latex_table(section: Section, scores: list[str], caption: str) -> str:
    """The paper's setting stands apart from label-given decoders, and both from real images."""
    rows = section.rows_of(scores)
    blocks = [
        [_latex_row(row.title, row.cells) for row in rows if (row.group and row.group.conditional) is setting]
        for setting in (False, True, None)
    ]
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
        value = rf"\textbf{{{latex_text(cell.value)}}}" if cell.clear else latex_text(cell.value)
        value += rf" $\pm$ {latex_text(cell.spread)}" if cell.spread else ""
        texts.append(rf"{value} {{\scriptsize {latex_text(cell.interval)}}}" if cell.interval else value)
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
    last, agreement = list(map(by_name, LAST_PER_CLASS.values())), by_name("class_agreement_intervals")
    for name in dict.fromkeys([*(row.get("classes") or ()), *row["image_classes"], *row["missing"]]):
        cells = [*map(row.get, WHO), name, *(column.get(name) for column in first), *map(row.get, HOW)]
        bounds = [bound for column in intervals for bound in column.get(name) or (None, None)]
        cells += [*(column.get(name) for column in later), *bounds, row.get("source")]
        yield [
            *cells,
            *(column.get(name) for column in last),
            *(agreement.get(name) or (None, None)),
            row["missing"].get(name),
        ]
