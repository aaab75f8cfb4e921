"""A report's tables in the terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fairswae.reports.comparison import REFERENCE, Cell, Report, Section, printable
from fairswae.reports.scores import SCORES, columns

PIPE_WIDTH = 200


def print_report(report: Report) -> None:
    """Print each section's scores, its differences from the first group, and its notes."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = PIPE_WIDTH
    for section in report.sections:
        _print_section(console, section)


def _print_section(console: Console, section: Section) -> None:
    def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str | Cell]]) -> None:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name in header:
            grid.add_column(name, overflow="fold")
        for row in rows:
            grid.add_row(*map(_text, row))
        console.print(f"\n{printable(title)}", soft_wrap=True)
        console.print(grid)

    groups = section.groups
    console.print(f"\n{printable(section.title)}", style="bold")
    table(
        f"Reconstruction and codes. Lower is better; chance for reading the class is {section.chance}",
        ["Model", "Runs", *columns("codes").values()],
        ([g.label, str(len(g.runs)), *(section.cell(g, score) for score in columns("codes"))] for g in groups),
    )
    rows: list[list[str | Cell]] = [
        [
            g.label,
            *(_with_interval(section, g.runs, section.cell(g, s), s) for s in columns("images")),
            g.furthest_behind,
        ]
        for g in groups
    ]
    if section.reference:
        cells = (_with_interval(section, [section.reference], section.reference_cell(s), s) for s in columns("images"))
        rows.append([REFERENCE, *cells, ""])
    table(f"Images: {section.protocol}", ["Model", *columns("images").values(), "Class furthest behind"], rows)
    console.print("± is the standard deviation over seeds, and [ ] a 95% bootstrap interval over images.")
    if gaps := [gap for gap in section.against_first if gap.score in ("f_images", "w_images", "rl", "f_latent")]:
        table(
            f"Against {groups[0].label}",
            ["Model", "Score", "Difference [95%]", "Verdict", "Noise counted"],
            ([gap.group, SCORES[gap.score].title, gap.text, gap.verdict, gap.covers] for gap in gaps),
        )
        if any("seeds" not in gap.covers for gap in gaps):
            console.print("Where seeds are not counted, a verdict is on these checkpoints and not on the methods.")
    console.print()
    for note in section.notes:
        console.print(f"Note: {printable(note)}", soft_wrap=True)


def _with_interval(section: Section, runs: Sequence[dict], cell: Cell, score: str) -> Cell:
    if len(runs) > 1:
        return cell
    low, high = (section.number(score, bound) for bound in runs[0][f"{score}_interval"])
    return cell._replace(value=f"{cell.value} [{low}, {high}]")


def _text(cell: str | Cell) -> Text:
    if isinstance(cell, str):
        return Text(printable(cell))
    return Text(f"{cell.value} ± {cell.spread}" if cell.spread else cell.value, style="bold" if cell.best else "")
