"""Rows of numbers in text, whatever separates them and whichever decimal mark they use."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np

from fairswae._support.errors import InputError, require, warn
from fairswae._support.files import decode_text
from fairswae.formats.clouds.geometry import MAX_COLUMNS, MAX_FACES, MAX_POINTS, Faces, Points, claimed
from fairswae.formats.tables.cells import LOOKALIKES, STYLES, TO_PLAIN, is_number
from fairswae.formats.tables.dialects import split_cells

MAX_LINE = 100_000
# What spreadsheets, R, pandas and Microsoft's C library write for a missing value.
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "-1.#ind"}
# A spreadsheet's error values start with # too.
_COMMENT = re.compile(r"(?:^|\s)#(?!N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!).*")
_QUOTED = re.compile(r'(?:^|(?<=[,;\t| ]))"[^"]*(?:""[^"]*)*"(?=[ ,;\t|]|$)', re.M)
_ROW = re.compile(r"\n(?:[^\n,;\t|]{0,40}[,;\t|])?(?: *-?[\d.]{1,40} *[,;\t|]){2} *-?\d")
# Stands for a line break inside a quoted cell.
_BREAK = "\u2028"


class Text:
    """A decoded file. `lines` are those that hold more than separators and a comment."""

    def __init__(self, content: bytes) -> None:
        #: Between the values of a line. A space stands for any white space.
        self.separator = " "
        self.whole = decode_text(content, "it")
        for odd, plain in () if self.whole.isascii() else LOOKALIKES.items():
            self.whole = self.whole.replace(odd, plain)
        claimed(self.whole.count("\n"), "lines", 2 * MAX_POINTS + MAX_FACES)
        lines = self.whole.split("\n")
        if '"' in self.whole and any(line.count('"') % 2 for line in lines):
            self.whole = _QUOTED.sub(_on_one_line, self.whole)
            lines = self.whole.split("\n")
        require(max(map(len, lines)) <= MAX_LINE, f"a line is past the limit of {MAX_LINE:,} characters")
        if "#" in self.whole:
            lines = [_COMMENT.sub("", line) if "#" in line else line for line in lines]
        self.lines = [line for line in lines if line.strip(' \t\f\v,;|"').strip() and line[:3] != "```"]

    def refuse(self, line: str, reason: str) -> NoReturn:
        """Raise an error that quotes one of the lines, or the end of one."""
        pattern = rf"{re.escape(line.strip())}[^\S\n]*(?:#.*)?$"
        ending = re.search(rf"^[^\S\n]*{pattern}", self.whole, re.M) or re.search(pattern, self.whole, re.M)
        number = sum(self.whole.count(end, 0, ending.start()) for end in ("\n", _BREAK)) + 1 if ending else "?"
        raise InputError(f"line {number} ({line.strip()[:60]!r}) {reason}")

    def numbers(self, lines: list[str], columns: Sequence[int], width: int | None = None, most: int = 0) -> Points:
        """Some columns of some lines. With `width`, each line must have that many values, or up to `most`."""
        if not lines:
            return np.empty((0, len(columns)))
        mark = self.separator
        first = split(lines[0], mark)
        if width is None or (len(first) >= width and not _has_more(first, max(width, most))):
            with suppress(ValueError, IndexError):
                table = _regular_table(lines, mark, columns, width and len(first))
                if len(table) == len(lines):  # an open quote swallows lines
                    return table
        cells: list[str] = []
        needed = width or max(columns) + 1
        for line in lines:
            row = split(line, mark)
            if len(row) < needed:
                self.refuse(line, f"has {len(row)} values where {needed} are expected: is the file truncated?")
            if width and _has_more(row, max(width, most)):
                self.refuse(line, f"has {len(row)} values where {width} are expected")
            cells += [row[column] for column in columns]
        return self._convert(cells, lines, mark).reshape(len(lines), -1)

    def _convert(self, cells: list[str], lines: list[str], mark: str) -> Points:
        """Only the whole table can tell whether 1,234 is about one or about a thousand."""
        per_line = len(cells) // len(lines)
        styles = dict(STYLES)
        for index, cell in enumerate(cells):
            if is_missing(cell):
                cells[index] = "nan"
            elif not is_number(cell):
                self.refuse(lines[index // per_line], f"has {cell[:40]!r} where a number is expected")
            elif not cell[-1].isalpha():
                styles = {decimal: style for decimal, style in styles.items() if style.fullmatch(cell)}
                if not styles:
                    self.refuse(lines[index // per_line], f"has {cell[:40]!r}: use one decimal mark throughout")
        if len(styles) == 2 and (unclear := next((i for i, cell in enumerate(cells) if "," in cell), None)) is not None:
            if mark != ";":
                reason = f"has {cells[unclear]!r}, whose comma may mark decimals or thousands: use decimal points"
                self.refuse(lines[unclear // per_line], reason)
            del styles["."]
        plain = TO_PLAIN["." if "." in styles else ","]
        return np.array([float(cell.translate(plain)) for cell in cells])

    def faces(self, lines: list[str], skip: int = 0) -> Faces:
        """Lines that give, after `skip` other values, a number of corners and then each corner's vertex."""
        with suppress(ValueError, IndexError):
            size = claimed(lines[0].split()[skip], "corners", len(lines[0]))
            table = np.loadtxt(lines, np.int64, comments=None, ndmin=2, usecols=range(skip, skip + size + 1))
            if (table[:, 0] == size).all():
                return Faces(table[:, 0], table[:, 1:].ravel())
        sizes: list[int] = []
        corners: list[int] = []
        for line in lines:
            size_word, *words = line.split()[skip:] or [""]
            if not is_index(size_word) or int(size_word) > len(words):
                self.refuse(line, "is not a whole face: is the file truncated?")
            sizes.append(int(size_word))
            if not all(is_index(word) or word == "-1" for word in words[: sizes[-1]]):
                self.refuse(line, "is not a list of vertex numbers")
            corners += map(int, words[: sizes[-1]])
        return Faces(np.array(sizes, np.int64), np.array(corners, np.int64))


def _on_one_line(cell: re.Match[str]) -> str:
    if _ROW.search(cell[0]):
        warn(f"the quoted cell {cell[0][:40]!r} runs over lines that look like points. If they are, remove the quotes")
    return cell[0].replace("\n", _BREAK)


def _regular_table(lines: list[str], mark: str, columns: Sequence[int], width: int | None) -> Points:
    """The common case at the speed of C: plain numbers, in lines that all have `width` cells if that is given."""
    sample = "\n".join(spread(lines))
    decimal_commas = mark != "," and re.search(r"\d,(?:\d\d?|\d{4,})(?!\d)", sample)  # these are no thousands
    delimiter = None if mark == " " else mark
    rows: Iterable[str] = lines
    if decimal_commas:
        swap = str.maketrans(",.", ".,")  # so that a point among them is an error
        rows = (line.translate(swap) for line in lines)
    if width is None:
        return np.loadtxt(rows, delimiter=delimiter, comments=None, quotechar='"', ndmin=2, usecols=columns)
    layout = np.dtype([(str(index), "f8" if index in columns else "U1") for index in range(width)])
    table = np.loadtxt(rows, layout, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
    return np.stack([table[str(column)] for column in columns], 1)


def _has_more(row: list[str], width: int) -> bool:
    """Whether a number follows the first `width` cells. A remark may."""
    return is_number(next(filter(None, row[width:]), ""))


def is_missing(cell: str) -> bool:
    """Whether a cell stands for a value that was not measured."""
    return cell.lower() in _MISSING


def is_index(word: str) -> bool:
    """Whether a word is a whole number, not negative, that fits in 64 bits."""
    return word.isascii() and word.isdecimal() and len(word) < 19


def spread(lines: list[str]) -> list[str]:
    """About a hundred of the lines, from the last to the first."""
    return lines[:: -(len(lines) // 100 + 1)]


def split(line: str, mark: str) -> list[str]:
    """The cells of a line, of which there may not be too many."""
    cells = split_cells(line, mark)
    require(len(cells) <= MAX_COLUMNS, f"{len(cells)} columns are past the limit of {MAX_COLUMNS:,}")
    return cells
