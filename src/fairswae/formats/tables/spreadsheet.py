"""CSV that spreadsheets open safely."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fairswae._support.files import atomic_path

_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?", re.ASCII)


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. A plain number is none.

    >>> [as_text(cell) for cell in ("=1+1", "cat", -1.5, "-17", "-1+2")]
    ["'=1+1", 'cat', -1.5, '-17', "'-1+2"]
    """
    if not isinstance(cell, str) or _SIGNED_NUMBER.fullmatch(cell):
        return cell
    is_risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if is_risky else cell


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a UTF-8 table atomically."""
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)
