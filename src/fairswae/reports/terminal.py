"""A report's tables and verdicts in the terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fairswae.reports.comparison import Cell, Report, Section, printable

PIPE_WIDTH = 200
SHOWN_DIFFERENCES = ("f_images", "w_images", "coverage", "rl", "f_latent", "f_unswirled")


def print_report(report: Report) -> None:
    """Print each section's scores, differences and notes. The verdicts come last, where they stay in sight."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = PIPE_WIDTH
    for section in report.sections:
        _print_section(console, section)
    for section in report.sections:
        console.print("\nVerdict" + f" on {printable(section.title)}" * (len(report.sections) > 1), style="bold")
        for group in section.groups:
            line = Text.assemble((f"{printable(group.label)}: ", "bold"), printable(group.verdict.text))
            console.print(line, soft_wrap=not console.is_terminal)


def _print_section(console: Console, section: Section) -> None:
    def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str | Cell]]) -> None:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name in header:
            grid.add_column(name, overflow="fold")
        for row in rows:
            grid.add_row(*map(_text, row))
        console.print(f"\n{printable(title)}", soft_wrap=True)
        console.print(grid)

    console.print(f"\n{printable(section.title)}", style="bold")
    console.print(printable(f"Image scores are {section.protocol}."), soft_wrap=True)
    for kind, (title, _) in section.tables.items():
        rows = section.rows(kind)
        if kind == "samples":  # with intervals it would not fit a terminal
            rows = [row._replace(cells=[cell._replace(interval="") for cell in row.cells]) for row in rows]
        last = ["Class furthest behind"] * (kind == "images" and bool(section.reference))
        if rows:
            lines: list[list[str | Cell]] = [
                [row.title, *row.cells, *[row.group.furthest_behind if row.group else ""] * len(last)] for row in rows
            ]
            table(f"{title} {section.remark(kind)}".strip(), ["Model", *section.columns(kind).values(), *last], lines)
    console.print("± is the standard deviation over seeds, and [ ] a 95% bootstrap interval over images.")
    if gaps := [gap for gap in section.against_first if gap.score in SHOWN_DIFFERENCES]:
        table(
            f"Against {gaps[0].baseline}",
            ["Model", "Score", "Difference [95%]", "Verdict", "Noise counted"],
            ([gap.group, section.scores[gap.score].title, gap.text, gap.verdict, gap.covers] for gap in gaps),
        )
        if any("seeds" not in gap.covers for gap in gaps):
            console.print("Where seeds are not counted, a verdict is on these candidates and not on the methods.")
    console.print()
    for note in section.notes:
        console.print(f"Note: {printable(note)}", soft_wrap=True)


def _text(cell: str | Cell) -> Text:
    if isinstance(cell, str):
        return Text(printable(cell))
    return Text(f"{cell.value} {cell.noise}".strip(), style="bold" if cell.best else "")
