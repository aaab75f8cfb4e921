"""XYZ, PTS and CSV: a point on each line, perhaps under a title, a header or a count."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from fairswae.errors import require
from fairswae.formats.clouds.geometry import Geometry, claimed, require_all
from fairswae.formats.clouds.text import Text, is_index, is_missing, is_number, separator, split, spread

MAX_PREAMBLE = 100
_AXES = [
    r"x|easting|east|points 0",
    r"y|northing|north|points 1",
    r"z|elevation|elev|height|altitude|alt|depth|points 2",
]
# A unit may follow a name, and a word such as "position" may stand on either side of it.
_AROUND = r"(?:(?:p|pos|position|point|coord|coordinate|vertex) ?)?(?:{})(?: ?(?:pos|coord\w*|[mck]?m|ft|in))?"
_SUMMARY = re.compile(r"\b(?:totals?|sum|mean|average)\b", re.I)
_LABELS = {"", "id", "index", "no", "nr", "point", "point id", "unnamed 0"}


def read_table(content: bytes) -> Geometry:
    """The columns that a header calls x, y and z, or else the first three."""
    text = Text(content)
    require(text.lines, "it holds no points")
    mark = separator(text.lines)
    numeric = _numeric_columns([split(line, mark) for line in spread(text.lines)])
    require(len(numeric) > 1, "it holds no points: its rows do not have two or more numbers")
    opening = [split(line, mark) for line in text.lines[:MAX_PREAMBLE]]
    kinds = (_is_point(row, above, numeric) for above, row in pairwise([[], *opening]))
    first = next((index for index, is_point in enumerate(kinds) if is_point), len(opening))
    if first + 1 < len(opening) and _is_numbered_header(opening[first], opening[first + 1]):
        first += 1
    require(first < len(opening), f"it holds no points in its first {MAX_PREAMBLE} lines")
    rows = _without_counts(text.lines, first)
    require(claimed(len(rows)), "it holds no points")
    if _SUMMARY.search(rows[-1]) and not _SUMMARY.search(rows[0]):
        text.refuse(rows[-1], "seems to sum up the rows above it: remove it, or rename the point")
    width = numeric[-1] + 1
    header = _header(text, text.lines[:first], mark, numeric)
    if mark == ",":
        _refuse_split_decimals(text, rows[0], opening[first:], header)
    if len(header) == width - 1 and re.fullmatch(r'"[^"]*"[^"]*', rows[0]):  # R does not name its row names
        header = ["", *header]
    named = _named_columns(header)
    labelled = len(header) >= width and all(header[index] for index in numeric[1:])
    columns = named or [index for index in numeric if not (labelled and _plain(header[index]) in _LABELS)][:3]
    require(len(columns) > 1, "it has fewer than two columns of coordinates")
    points = text.numbers(rows, columns, max(width, max(columns) + 1), len(header) if named else 0)
    counting = len(points) > 3 and points[0, 0] in (0, 1) and (np.diff(points[:, 0]) == 1).all()
    if counting and len(numeric) > 3 and columns[0] == numeric[0] and not (named and labelled):
        text.refuse(rows[0], "may start with a row number or with x: add a header that names every column")
    return Geometry(points)


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    """The columns that hold numbers and, in most rows, nothing else."""
    rows = [row for row in sample if sum(map(is_number, row)) > 1]
    numbers = {index for row in rows for index, cell in enumerate(row) if is_number(cell)}
    votes = Counter(index for row in rows for index, cell in enumerate(row) if is_number(cell) or is_missing(cell))
    return sorted(index for index in numbers if 2 * votes[index] > len(rows))


def _is_point(row: list[str], above: list[str], numeric: list[int]) -> bool:
    """Whether a row is data and no title, header or count. A point with a slip of the pen is data, to be refused."""
    cells = [row[index] for index in numeric if index < len(row)]
    filled = [cell for cell in row if cell]
    fractions = sum(is_number(cell) and not cell.lstrip("-+").isdecimal() for cell in cells)
    if len(filled) == 1 and is_index(filled[0]):
        return False
    if all(is_number(cell) or is_missing(cell) for cell in cells):
        sentence = not fractions and len(row) > numeric[-1] + 2 and not any(map(is_number, row[numeric[-1] + 1 :]))
        return any(cells) and not sentence
    numberlike = sum(re.match(r"[-+]?\.?\d", cell) is not None for cell in cells)
    under_header = numberlike > 1 and len(above) == len(row) and bool(_named_columns(above))
    return under_header or numberlike == len(numeric) or (fractions > 0 and numberlike == len(numeric) - 1 > 1)


def _is_numbered_header(row: list[str], below: list[str]) -> bool:
    """pandas names an array's columns 0, 1, 2. A point there would be written like the other points."""
    names = row[1:] if row[0] == "" else row
    counting = names == [str(index) for index in range(len(names))]
    return counting and ((row[0] == "" and below[0] != "") or all("." in cell for cell in below))


def _without_counts(lines: list[str], first: int) -> list[str]:
    """The rows, checked against a count line if there is one. A PTS file has one before each scan."""
    counts = [index for index in range(first) if is_index(lines[index].strip(' \t,;"'))]
    if not counts:
        return lines[first:]
    rows: list[str] = []
    promised, start = claimed(lines[counts[-1]].strip(' \t,;"')), first
    while start + promised < len(lines) and is_index(following := lines[start + promised].strip(' \t,;"')):
        rows += lines[start : start + promised]
        promised, start = claimed(following), start + promised + 1
    require_all(len(lines) - start, promised, "points")
    return rows + lines[start:]


def _header(text: Text, above: list[str], mark: str | None, numeric: list[int]) -> list[str]:
    """The names of the columns: in a line above the data, or in an opening comment as NumPy writes it."""
    comments = re.findall(r"^#(.*)", text.whole[: text.whole.find(text.lines[len(above)])][-10_000:], re.M)
    rows, fitting, width = [], [], numeric[-1] + 1
    for line in reversed(comments + above):
        line = re.sub(r"\([^()]*\)|\[[^][]*\]|^\s*//", "", line)  # units, and CloudCompare's prefix
        for own_mark in (mark, separator([line])):
            rows.append(row := split(line, own_mark))
            if (named := _named_columns(row)) and len(row) >= width:
                # A title such as "Survey of x y z" names no columns.
                sentence = own_mark is None and len(row) > width and not set(named) <= set(numeric)
                fitting += [] if sentence else [row]
    fitting += [row for row in rows if _named_columns(row)[:1] == [0]]
    return fitting[0] if fitting else rows[0] if above and not _named_columns(rows[0]) else []


def _plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _named_columns(header: list[str]) -> list[int]:
    names = [_plain(name) for name in header]
    if len(names) > 1 and names == [f"x{number + 1}" for number in range(len(names))]:
        return list(range(len(names)))
    columns = []
    for letter, pattern in zip("xyz", _AXES, strict=True):
        found = [index for index, name in enumerate(names) if name == letter]
        found = found or [index for index, name in enumerate(names) if re.fullmatch(_AROUND.format(pattern), name)]
        if not found:
            break
        require(
            len(found) == 1, f"more than one column may be {letter}: {', '.join(header[i][:20] for i in found[:4])}"
        )
        columns += found
    return columns if len(columns) > 1 else []


def _refuse_split_decimals(text: Text, line: str, sample: list[list[str]], header: list[str]) -> None:
    """In 1,5,2,25,3,05 the commas both separate the values and mark their decimals."""
    if all(re.fullmatch(r"[-+]?\d+(?:[eE][-+]?\d+)?|", cell) for row in sample for cell in row):
        too_wide = _named_columns(header) and len(sample[0]) > len(header)
        if too_wide or any(re.match(r"0\d|-0$", cell) for row in sample for cell in row[1:]):
            text.refuse(line, "seems to use commas both as separators and as decimal marks: separate with semicolons")
