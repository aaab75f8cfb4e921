"""A report's tables and verdicts in the terminal."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from fairswae.reports.comparison import Cell, Report, Section, printable
from fairswae.reports.overview import UNBEATEN, ranking_table
from fairswae.reports.ranking import QUALITY, rank

PIPE_WIDTH = 200
SHOWN_DIFFERENCES = ("f_images", "w_images", "coverage", "label_agreement", "rl", "f_latent", "f_unswirled")
#: The shipped scores of images that fit one screen. Users' own are shown too.
BRIEF = ("label_agreement", "worst_coverage", "recall", "w2_image", "w_images", "f_images")
MAX_NOTES = 4
#: With more groups than this, only the ranking is printed, so that it fits a screen.
FEW_GROUPS = 4


def print_report(report: Report, full: bool = False, against_first: bool = False) -> None:
    """Print each section's verdict and its chief scores, or with `full` all of them and every candidate's verdict."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = PIPE_WIDTH
    for section in report.sections:
        console.print("\nVerdict" + f" on {printable(section.title)}" * (len(report.sections) > 1), style="bold")
        console.print(printable(section.verdict), soft_wrap=not console.is_terminal)
        (_print_all if full else _print_brief)(console, section)
        if against_first and not full:
            _print_differences(console, section)


def _table(console: Console, title: str, header: Sequence[str], rows: Iterable[Sequence[str | Cell]]) -> None:
    grid = Table(box=None, pad_edge=False, header_style="italic")
    for name in header:
        grid.add_column(printable(name), overflow="fold")
    for row in rows:
        grid.add_row(*map(_text, row))
    console.print(f"\n{printable(title)}", soft_wrap=True)
    console.print(grid)


def _print_brief(console: Console, section: Section) -> None:
    is_crowded = len(section.groups) > FEW_GROUPS

    def bare(cells: Iterable[Cell]) -> list[Cell]:
        return [cell._replace(interval="", spread="" if is_crowded else cell.spread) for cell in cells]

    own = [name for name in section.tables if name not in ("samples", "labels", "images", "codes")]
    scores = [*([QUALITY] if is_crowded else BRIEF), *(section.columns(*own) if own else ())]
    titles, lines = ranking_table(section, rank(section), scores)
    rows: list[list[str | Cell]] = [[line.rank, line.title, line.worst_class, *bare(line.cells)] for line in lines]
    first = int(len(section.groups) == 1)  # a lone candidate has no rank
    header = ["Rank", "Model", "Worst class", *titles]
    _table(console, f"Distances are {section.protocol}.", header[first:], (row[first:] for row in rows))
    if any(UNBEATEN in line.rank for line in lines):
        console.print(f"= is a tie for the worst class, and {UNBEATEN} marks those that nothing beats.")

    of_codes = {key: title for key, title in section.columns("codes").items() if key != "w2_latent"}
    if not is_crowded and (code_rows := section.rows_of(list(of_codes))):
        header = ["Model", *of_codes.values()]
        _table(console, section.remark("codes"), header, ([row.title, *bare(row.cells)] for row in code_rows))
    notes = [note for note in section.notes if note not in section.background]
    shown = notes[: MAX_NOTES // (1 + is_crowded)]
    console.print()
    for note in shown:
        console.print(f"Note: {printable(note)}", soft_wrap=True)
    console.print(f"The page, or --full, has all scores with their intervals{', and more notes' * (shown != notes)}.")


def _print_all(console: Console, section: Section) -> None:
    for group in section.groups if section.groups[1:] else []:
        line = Text.assemble((f"\n{printable(group.label)}: ", "bold"), printable(group.verdict.text))
        console.print(line, soft_wrap=not console.is_terminal)
    console.print(f"\n{printable(section.title)}", style="bold")
    console.print(printable(f"Image scores are {section.protocol}."), soft_wrap=True)
    for kind, (title, _) in section.tables.items():
        if rows := section.rows(kind):
            header = ["Model", *section.columns(kind).values()]
            _table(console, f"{title} {section.remark(kind)}".strip(), header, ([r.title, *r.cells] for r in rows))
    console.print("± is the standard deviation over seeds, and [ ] a 95% interval over images, at these sample sizes.")
    _print_differences(console, section)
    console.print()
    for note in section.notes:
        console.print(f"Note: {printable(note)}", soft_wrap=True)


def _print_differences(console: Console, section: Section) -> None:
    if gaps := [gap for gap in section.against_first if gap.score in SHOWN_DIFFERENCES]:
        _table(
            console,
            f"Against {gaps[0].baseline}",
            ["Model", "Score", "Difference [95%]", "Verdict", "Noise counted"],
            ([gap.group, section.scores[gap.score].title, gap.text, gap.verdict, gap.covers] for gap in gaps),
        )
        if any("seeds" not in gap.covers for gap in gaps):
            console.print("Where seeds are not counted, a verdict is on these candidates and not on the methods.")


def _text(cell: str | Cell) -> Text:
    if isinstance(cell, str):
        return Text(printable(cell))
    return Text(f"{cell.value} {cell.noise}".strip(), style="bold" if cell.clear else "")
