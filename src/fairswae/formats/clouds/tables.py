"""XYZ, PTS and CSV: a point on each line, perhaps under a title, a header or a count."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from fairswae._support.errors import InputError, require
from fairswae.formats.clouds.columns import (
    ADVICE,
    given_columns,
    is_counter,
    is_on_a_map,
    is_out_of_order,
    leading_doubt,
    named_columns,
    refuse_unknown,
    unexplained,
)
from fairswae.formats.clouds.geometry import Geometry, claimed, require_all
from fairswae.formats.clouds.scans import colmap_points
from fairswae.formats.clouds.text import Text, is_index, is_missing, split, spread
from fairswae.formats.tables.cells import STYLES, is_number
from fairswae.formats.tables.dialects import find_separator

MAX_PREAMBLE = 100
_REMARK = "(?i)notes?|remarks?|comments?|desc\\w*|code|name|label"
_WHOLE = re.compile(r"-?\d*(?:[.,]0*)?")
_GUESS = "the coordinates are {}. --columns chooses others"
_SUMMARY = re.compile(r"\b(?:totals?|sum|mean|average)\b", re.I)


def read_table(content: bytes, wanted: Sequence[str] = ()) -> Geometry:
    """The `wanted` columns, or those that a header calls x, y and z, or else the first three."""
    text = Text(content)
    require(text.lines, "it holds no points")
    require(not re.match(r"(?i)\s*ncols\b", text.lines[0]), "it is a grid of heights. Export it as XYZ")
    if (points := colmap_points(text)) is not None:
        return Geometry(points)
    mark = text.separator = find_separator(spread(text.lines), str.isalpha, _is_coordinate)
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
    header = _header(text, text.lines[:first], mark, numeric, max(map(len, opening[first:])))
    if mark == ",":
        _refuse_split_decimals(text, rows[0], opening[first:], header)
    if len(header) == width - 1 and re.fullmatch(r'"[^"]*"[^"]*', rows[0]):  # R does not name its row names
        header = ["", *header]
    if wanted:
        columns = given_columns(wanted, header, max(width, len(header)))
        return Geometry(text.numbers(rows, columns, max(width, max(columns) + 1), len(header)))
    return _by_header(text, rows, mark, header, numeric)


def _by_header(text: Text, rows: list[str], mark: str, header: list[str], numeric: list[int]) -> Geometry:
    """The columns that the header names. What it leaves open must be plain from the numbers."""
    width, named = numeric[-1] + 1, named_columns(header)
    labelled = len(header) >= width and all(header[index] for index in numeric[1:])
    if named:
        others = [index for index in unexplained(header, numeric) if index not in named and len(named) == 2]
        table = text.numbers(rows, named + others, max(width, max(named) + 1), len(header))
        if not all(map(is_counter, table.T[len(named) :])):  # one of them may be the height
            raise refuse_unknown(header, sorted(named + others))
        if not labelled and named[0] == numeric[0]:
            _refuse_leading(text, rows, mark, numeric)
        titles = [header[index] for index in named]
        plain = len(named) > 3 or [title.lower() for title in titles] == list("xyz")[: len(numeric)]
        return Geometry(table[:, : len(named)], guess="" if plain else _GUESS.format(", ".join(titles)))

    opening = [split(line, mark) for line in rows[:MAX_PREAMBLE]]
    columns = numeric
    if labelled:  # The words may be a title's. They rule out only whole numbers, and what follows three others.
        left = unexplained(header, numeric)
        fractions = [i for i in numeric if not all(_WHOLE.fullmatch(row[i]) for row in opening if i < len(row))]
        kept = sorted({*left, *(index for index in fractions if len(left) < 3 or index < left[2])})
        columns = kept if len(kept) > 1 else numeric
    worded = labelled and len(header) <= len(opening[0]) and not any(map(is_number, header))
    if worded and len(columns) > 3:
        raise refuse_unknown(header, columns)
    if len(rows) in (2, 3) and len(columns) > 14:
        raise InputError(f"it has {len(rows)} rows of {len(columns)} numbers. Save one point on each line")
    points = text.numbers(rows, columns[:3], width)
    _refuse_leading(text, rows, mark, columns)
    if worded and (mark != " " or numeric != columns):
        titles = [header[index] for index in columns]
        series = len({title.rstrip("0123456789") for title in titles}) == 1  # such as V1, V2, V3
        if is_out_of_order(titles) or (is_on_a_map(points) and not series):
            raise refuse_unknown(header, columns)
    places = ", ".join(str(index + 1) for index in columns[:3])
    guessed = numeric != columns[:3] or worded or is_counter(points[:, 0])
    return Geometry(points, guess=_GUESS.format(f"columns {places}") if guessed else "")


def _refuse_leading(text: Text, rows: list[str], mark: str, columns: list[int]) -> None:
    """Refuse a first column that may not be x, by the first rows. Those after the coordinates may hold anything."""
    cells = [split(line, mark) for line in rows[:2000]]
    usable = [line for line, row in zip(rows, cells, strict=False) if all(is_number(row[i]) for i in columns[:7])]
    try:
        table = text.numbers(usable, columns[:7])
    except InputError:
        return
    if usable and (doubt := leading_doubt(table, [row[columns[0]] for row in cells])):
        text.refuse(rows[0], f"may start with {doubt} or with x: {ADVICE}")


def _is_coordinate(cell: str) -> bool:
    """Spaces group thousands only in a number with decimals. Otherwise "5 200" is two values, or the ends of two."""
    is_grouped_whole = " " in cell and cell.lstrip("-+").replace(" ", "").isdecimal()
    return not is_grouped_whole and any(style.fullmatch(cell) for style in STYLES.values())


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
    under_header = numberlike > 1 and len(above) == len(row) and bool(_named(above))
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


def _header(text: Text, above: list[str], mark: str, numeric: list[int], cells: int) -> list[str]:
    """The names of the columns: in a line above the data, or in an opening comment as NumPy writes it."""
    comments = re.findall(r"^#(.*)", text.whole[: text.whole.find(text.lines[len(above)])][-10_000:], re.M)
    rows, fitting, width = [], [], numeric[-1] + 1
    for line in reversed(comments + above):
        line = re.sub(r"\([^()]*\)|\[[^][]*\]|^\s*//", "", line)  # units, and CloudCompare's prefix
        for own_mark in (mark, find_separator([line], str.isalpha)):
            rows.append(row := _words(line, cells) if own_mark == " " else split(line, own_mark))
            if (named := _named(row)) and len(row) >= width:
                # A title such as "Survey of x y z" names no columns, and neither do words that outnumber the cells.
                surplus = len(row) > cells and named[0] > 0 and not re.fullmatch(_REMARK, row[-1])
                sentence = own_mark == " " and len(row) > width and (surplus or not set(named) <= set(numeric))
                fitting += [] if sentence else [row]
    fitting += [row for row in rows if _named(row)[:1] == [0]]
    return fitting[0] if fitting else rows[0] if above and not _named(rows[0]) else []


def _words(line: str, cells: int) -> list[str]:
    """The names in a header that spaces separate. One name may be two words, such as Point ID."""
    row = split(line, " ")
    if len(row) <= cells or '"' in line:
        return row
    aligned = re.split(r"\s{2,}|\t", line.strip())
    joined = re.sub(r"(?i)\b(point|pt|ortho\w*|ellips\w*|grid|local) +(?=[a-w])", r"\1_", line).split()
    return next((names for names in (aligned, joined) if len(names) == cells), row)


def _named(header: list[str]) -> list[int]:
    """Two columns that both may be z do not keep a line from being the header."""
    try:
        return named_columns(header)
    except InputError:
        return [0, 1]


def _refuse_split_decimals(text: Text, line: str, sample: list[list[str]], header: list[str]) -> None:
    """In 1,5,2,25,3,05 the commas both separate the values and mark their decimals."""
    if all(re.fullmatch(r"[-+]?\d+(?:[eE][-+]?\d+)?|", cell) for row in sample for cell in row):
        too_wide = _named(header) and len(sample[0]) > len(header)
        if too_wide or any(re.match(r"0\d|-0$", cell) for row in sample for cell in row[1:]):
            text.refuse(line, "seems to use commas both as separators and as decimal marks: separate with semicolons")
