"""CSV that spreadsheets open safely."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fairswae._support.files import atomic_path


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    >>> [as_text(cell) for cell in ("=1+1", "cat", -1.5)]
    ["'=1+1", 'cat', -1.5]
    """
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a UTF-8 table atomically."""
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)
