"""How results show themselves in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A paragraph and a table, in which all text stays text.

    >>> html_table("a < b", ["x"], [["1"]])
    '<p>a &lt; b</p><table><tr><th>x</th></tr><tr><td>1</td></tr></table>'
    """

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<p>{escape(caption)}</p><table>{line(header, 'th')}{''.join(line(row, 'td') for row in rows)}</table>"
