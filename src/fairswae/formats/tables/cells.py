"""What a cell of text holds: a number in some style, a missing value, or a column's name."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

#: What spreadsheets, R, pandas, SQL and people write for a missing value. `Na`, `Nan` and `none` are words.
MISSING = frozenset(
    {
        "",
        "NA",
        "na",
        "N/A",
        "n/a",
        "N/a",
        "N.A.",
        "n.a.",
        "N.A",
        "n.a",
        "#N/A",
        "#NA",
        "#NV",
        "<NA>",
        "NaN",
        "nan",
        "NAN",
        "-nan",
    }
    | {"NULL", "null", "Null", "(null)", "\\N", "None", "NaT", "?", "-", "--", "–", "—", "."}
    | {"#VALUE!", "#REF!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"}
)
#: Numbers with a decimal point, and with a decimal comma. Thousands may be grouped.
STYLES = {
    ".": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:[,'’ ]\d{3})+)(?:\.\d*)?(?:[eEdD][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:[.'’ ]\d{3})+)(?:,\d*)?(?:[eEdD][-+]?\d+)?"),
}
#: For each style, what makes its numbers readable by `float`.
TO_PLAIN = {".": str.maketrans("dD", "ee", ",'’ "), ",": str.maketrans("dD,", "ee.", ".'’ ")}
#: The `style_of` numbers as programs write them.
PLAIN_STYLE = "1234.5"
LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
LOOKALIKES |= dict(zip("０１２３４５６７８９．－＋，", "0123456789.-+,", strict=True))
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,'’ ]\d+)*\.?|[.,]\d+)(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.I | re.A)


def is_number(cell: str) -> bool:
    """Whether a cell holds one number, in any style."""
    return _NUMBER.fullmatch(cell) is not None


def plain_name(name: str) -> str:
    """A column's name without its letter case, spaces and punctuation.

    >>> plain_name(" File_Name ")
    'filename'
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def read_numbers(cells: Sequence[str], decimal: str) -> NDArray[np.float64] | None:
    """The cells as numbers with this decimal mark, and NaN for missing ones. None if any is something else.

    >>> read_numbers(["1.234,5", "NA"], ",").tolist(), read_numbers(["1.234,5"], ".")
    ([1234.5, nan], None)
    """
    if decimal == "." and "_" not in "".join(cells):  # to Python, 1_2 is twelve
        try:
            return np.array(cells, np.float64)
        except ValueError:
            pass
    values, lookalikes = np.full(len(cells), np.nan), str.maketrans(LOOKALIKES)
    for index, cell in enumerate(cells):
        if cell not in MISSING:
            cell = cell if cell.isascii() else cell.translate(lookalikes)
            if not is_number(cell) or not (cell[-1].isalpha() or STYLES[decimal].fullmatch(cell)):
                return None
            values[index] = float(cell.translate(TO_PLAIN[decimal]))
    return values


def style_of(text: str, decimal: str) -> str:
    """Show how a column writes its numbers by an example, which has only the signs whose meaning is known.

    Args:
        text: The column's numbers, or just the signs in them.
        decimal: Its decimal mark.

    >>> [style_of(text, ",") for text in ("7", "0,5", "12.000")]
    ['', '1234,5', '1.234,5']
    """
    thousands = "," if decimal == "." else "."
    if thousands in text:
        return f"1{thousands}234{decimal}5"
    return f"1234{decimal}5" if decimal in text else ""


def mark_in_style(style: str, sign: str) -> str | None:
    """The decimal mark of a style, if the style shows what this sign means."""
    return style[-2] if sign in style else None
