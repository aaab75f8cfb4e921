"""The Markdown file, which is whole after every row."""

import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

Row = Sequence[str]
FAILED = "**failed**"


class Ending(NamedTuple):
    """Why a step gave no more rows."""

    result: str
    reason: str
    traceback: str = ""


class Document:
    """Writes to the file, and to the terminal, as rows come in.

    Attributes:
        failures: The names of the checks and steps that have failed.
    """

    def __init__(self, path: Path, title: str) -> None:
        self.path = path
        self.failures: list[str] = []
        self._tracebacks: list[str] = []
        self._not_run = 0
        self._start = time.monotonic()
        path.write_text("", encoding="utf-8")
        self._write(f"# {title}")

    def start_table(self, title: str, text: str, columns: Row) -> None:
        self._title = title
        self._width = len(columns)
        self._write("", f"## {title}", "", *([text, ""] if text else []))
        self._write_row(columns)
        self._write_row(["---"] * self._width)

    def add_rows(self, step: str, rows: Iterable[Row | Ending]) -> None:
        for row in rows:
            if isinstance(row, Ending):
                self._not_run += row.result != FAILED
                if row.traceback:
                    self._tracebacks += ["", f"### {self._title}: {step}", "", "````", row.traceback.strip(), "````"]
                row = [step, *[""] * (self._width - 2), f"{row.result}: {row.reason}"]
            if row[-1].startswith(FAILED):
                self.failures.append(f"{self._title}: {row[0]}")
            self._write_row(row)

    def finish(self) -> None:
        counts = f"Failed: {len(self.failures)}. Not run: {self._not_run}."
        self._write("", "## Result", "", f"{counts} It took {time.monotonic() - self._start:.0f} seconds.")
        if self.failures:
            self._write("", *(f"- {failure}" for failure in self.failures), *self._tracebacks)
        print(f"\nWrote {self.path}")

    def _write_row(self, cells: Row) -> None:
        self._write("| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |")

    def _write(self, *lines: str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            print(*lines, sep="\n", file=file)
        print(*lines, sep="\n", flush=True)
