"""Which of a table's columns are the coordinates."""

import re
from collections.abc import Sequence

import numpy as np

from fairswae._support.errors import InputError, require
from fairswae.formats.clouds.geometry import Points
from fairswae.formats.tables.cells import plain_name

ADVICE = "add a header that names x, y and z, or choose them with --columns, as in --columns 2,3,4"

_WORDS = [
    "x|easting|east|points 0|eastings|rechtswert|rechts|ostwert|ost|este|est|oost",
    "y|northing|north|points 1|northings|hochwert|hoch|nordwert|nord|norte|noord",
    "z|elevation|elev|height|altitude|alt|depth|points 2|h(?:ö|oe|o)he|cota|quota|altura|hoogte",
]
_SHORT = ["e|lon|long|longitude|lng", "n|lat|latitude", "h|el|ht|hgt|rl|level|lev|kote|hauteur|u|up"]
# A unit may follow a name, and a word such as "position" may stand on either side of it.
_AROUND = r"(?:(?:p|pos|position|point|coord|coordinate|vertex) ?)?(?:{})(?: ?(?:pos|coord\w*|[mck]?m|ft|in))?"
_KIND = (
    r"(?:ortho\w*?|ellips\w*?|ell|geodetic|grid|local|global|world|map|ground|utm|wgs ?84|msl|reduced|gps|gnss|"
    r"met(?:er|re)s|feet|us ?ft|[mck]?m|ft|deg\w*)"
)
# From the surest way to name an axis to the least sure.
_TIERS = [
    [letter, _AROUND.format(words), rf"(?:{letter} |{_KIND} ?){{0,2}}(?:{words}|{short})(?: ?{_KIND}){{0,2}}"]
    for letter, words, short in zip("xyz", _WORDS, _SHORT, strict=True)
]
_NO_COORDINATE = re.compile(
    r"(?:(?:point|pt|pnt|p|object|f|row|node|vertex|punkt|pkt) ?)?(?:id|index|idx|no|nr|num|number|nummer|name)?|"
    r"unnamed \d+|station|stn|code|desc\w*|label|class\w*|cluster|group|category|type|frame|t|time\w*|date|"
    r"i|intensity|reflect\w*|[rgb]|red|green|blue|alpha|rgba?|colou?r|n ?[xyz]|normal.*|w|weight|mass|size|radius|"
    r"conf\w*|score|quality|err\w*|std\w*|sigma\w*"
)


def named_columns(header: list[str]) -> list[int]:
    """Those that a header calls x, y and perhaps z, in these or in a surveyor's words."""
    names = [_plain(name) for name in header]
    if len(names) > 1 and names == [f"x{number + 1}" for number in range(len(names))]:
        return list(range(len(names)))
    if {"w", "width"} & set(names):  # the size of a box
        names = ["" if name == "h" else name for name in names]
    columns = []
    for letter, tiers in zip("xyz", _TIERS, strict=True):
        matches = ([index for index, name in enumerate(names) if re.fullmatch(tier, name)] for tier in tiers)
        if not (found := next(filter(None, matches), [])):
            break
        columns.append((letter, found))
    for letter, found in columns if len(columns) > 1 else []:
        choices = ", ".join(header[index][:20] for index in found[:4])
        require(len(found) == 1, f"more than one column may be {letter}: {choices}. Choose with --columns")
    return [found[0] for _, found in columns] if len(columns) > 1 else []


def given_columns(wanted: Sequence[str], header: list[str], width: int) -> list[int]:
    """The user's choice, by names or by numbers from 1."""
    columns = []
    for name in wanted:
        if name.isdecimal():
            found = [int(name[:9]) - 1] if 0 < int(name[:9]) <= width else []
        else:
            found = [index for index, own in enumerate(header) if own == name]
            found = found or [index for index, own in enumerate(header) if plain_name(own) == plain_name(name)]
        listed = ", ".join(filter(None, header))[:150] or f"1 to {width}"
        require(len(found) == 1, f"--columns asks for {name[:40]!r}, but its columns are {listed}")
        columns += found
    require(len(set(columns)) == len(columns) > 1, "--columns needs two or more different columns, such as 2,3,4")
    return columns


def unexplained(header: list[str], numeric: list[int]) -> list[int]:
    """The columns of numbers whose names do not rule out that they are coordinates."""
    return [index for index in numeric if index >= len(header) or not _NO_COORDINATE.fullmatch(_plain(header[index]))]


def is_counter(values: Points) -> bool:
    """Whether a column counts the rows from any start, perhaps with some gaps."""
    steps = np.diff(values)
    return len(values) > 3 and not (values % 1).any() and bool((steps > 0).all()) and np.median(steps) == 1


def is_on_a_map(points: Points) -> bool:
    """Whether two columns lie far from their origin, as eastings and northings do. Either of those may come first."""
    far = abs(points[np.isfinite(points).all(1)]).min(0, initial=np.inf)
    return bool((far > 10_000).sum() >= 2)


def is_out_of_order(names: list[str]) -> bool:
    """Whether one of some names that are taken for x, y and z is that of another axis."""
    axes = [
        (axis, place)
        for axis, tiers in enumerate(_TIERS)
        for place, name in enumerate(names)
        if re.fullmatch(tiers[1], _plain(name))
    ]
    return any(axis != place for axis, place in axes)


def leading_doubt(table: Points, first_cells: list[str]) -> str | None:
    """What else than x the first of some columns with no names may hold. `first_cells` are some of its texts."""
    table = table[np.isfinite(table).all(1)] if np.isfinite(table).all(1).any() else np.nan_to_num(table)
    first, fractions = table[:, 0], np.asarray((table % 1).any(0))
    steps = np.diff(first)
    beside_a_map = table.shape[1] > 2 and is_on_a_map(table[:, 1:3]) and (table.shape[1] > 3 or not fractions[0])
    if beside_a_map and 10 * abs(first).max() < abs(table[:, 1:3]).min():
        return "a row number"
    if table.shape[1] <= 3:  # x can count too, but not beside the coordinates of a map
        return "a row number" if table.shape[1] == 3 and is_on_a_map(table[:, 1:]) and is_counter(first) else None
    if is_counter(first) or (len(first) > 7 and not fractions[0] and abs(np.sign(steps).mean()) == 1):
        return "a row number"
    whole = int(fractions.argmax())  # columns before the first with fractions
    normals = table.shape[1] == 6 and abs(table[:, 3:]).max() <= 1.001
    if 1 <= whole <= 3 and fractions[whole : whole + 2].sum() == 2 and table.shape[1] >= whole + 3 and not normals:
        distinct = len(first) > 3 and len(np.unique(first)) == len(first)
        if distinct or all(map(str.isdecimal, first_cells)):
            return "a row number"
    if len(first) > 9 and (steps >= 0).all() and (first[0] > 1e8 or steps.std() < 0.1 * steps.mean()):
        return "a time or a row number"
    return None


def refuse_unknown(header: list[str], columns: list[int]) -> InputError:
    """The error for a header whose words do not tell which of some columns are coordinates."""
    listed = ", ".join(repr(header[index][:20]) if index < len(header) else str(index + 1) for index in columns[:6])
    return InputError(f"its header does not tell which of {listed} are coordinates: {ADVICE}")


def _plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))[:60]
