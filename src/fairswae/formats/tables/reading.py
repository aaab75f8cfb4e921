"""One reader for tables: CSV and its kin however they were saved, JSON Lines and Parquet. Rows are streamed."""

import csv
import difflib
import gzip
import io
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any

from fairswae._support.charsets import Charset, find_charset
from fairswae._support.errors import InputError, import_extra, note, require
from fairswae._support.files import read_bytes
from fairswae.formats.tables.cells import plain_name
from fairswae.formats.tables.dialects import Dialect, Test, find_dialect, spaced

MAX_BYTES = 2**30
#: The header is looked for in this many lines that are not empty.
HEAD_LINES = 100
SUFFIXES = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json", ".parquet", ".gz")
_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_COMMENTS = ("#", "//")

Row = tuple[int, list[str]]


class Table:
    """A table on disk, whose cells are text. Errors name the file.

    Args:
        path: The file, which may be gzipped. Its content decides the format.
        encoding: By default it is recognised or guessed.
        expected: Names that the header may have, which tell it from a title.
        is_value: Knows cells that every row has and no title does.
        limit: Of the file's size, in bytes.
    """

    def __init__(
        self,
        path: str | Path,
        encoding: str | None = None,
        expected: Iterable[str] = (),
        is_value: Test | None = None,
        limit: int = MAX_BYTES,
    ) -> None:
        self.path, self._limit = Path(path), limit
        #: Whether a row of empty cells is one of missing values. Those after the last other row never are.
        self.keeps_blank_rows = False
        #: For each column that `read_frame` has read as numbers, the `style_of` them.
        self.number_styles: dict[int, str] = {}
        #: The columns of a Parquet file that hold bytes, such as encoded images.
        self.binary_columns: list[int] = []
        self._content = None if self.path.is_file() else read_bytes(path, limit)  # a pipe can be read only once
        self.charset, self.dialect, self._said = Charset("utf-8"), Dialect(",", 0, []), False
        with self._bytes() as file:
            start = file.read(4)
        require(start not in _WORKBOOKS, f"{path} is not a text file. If it is a workbook, save it as CSV")
        self._read = self._parquet_rows if start == b"PAR1" else self._csv_rows
        #: The columns' names. One that has none gets "".
        self.names = self._parquet_names() if start == b"PAR1" else self._text_names(encoding, expected, is_value)

    def rows(self) -> Iterator[Row]:
        """Each row's line number and trimmed cells, without empty rows, comments and repeats of the header."""
        return self._read()

    def find(self, *choices: str) -> list[int]:
        """The columns with one of these names. Letter case and punctuation count only to tell two apart."""
        plain = set(map(plain_name, choices)) - {""}
        exact = [index for index, name in enumerate(self.names) if name and name in choices]
        return (len(choices) == 1 and exact) or [i for i, name in enumerate(self.names) if plain_name(name) in plain]

    def column(self, name: str) -> int:
        """The one column of this name. Where there is no header, "1" is the first."""
        found = self.find(name)
        if not any(self.names) and name.isdecimal() and 1 <= int(name[:9]) <= len(self.names):
            return int(name) - 1
        if not found:
            self.trust([name, *self.names] if not name.isascii() else [])
            close = difflib.get_close_matches(name, self.names, 1)
            hint = f". Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{self.path} has no column {name!r}, only {self.listed()}{hint}")
        require(len(found) == 1, f"{self.path} has {len(found)} columns named {name!r}. Rename all but one")
        return found[0]

    def columns(self, names: str | Sequence[str]) -> list[int]:
        """Several columns, given as a list or as "sex,age"."""
        if isinstance(names, str):
            names = [names] if self.find(names) else re.split(r"\s*[,+×]\s*", names.strip())
        return list(dict.fromkeys(self.column(str(name)) for name in names))

    def listed(self, columns: Iterable[int] | None = None) -> str:
        """Some columns' names, or all, for a message."""
        chosen = range(len(self.names)) if columns is None else columns
        if not any(self.names):
            numbers = [str(index + 1) for index in chosen]
            return f"the unnamed column{'s' * (len(numbers) != 1)} {', '.join(numbers):.100}"
        return f"{', '.join(repr(self.names[index]) for index in chosen if self.names[index]):.900}"

    def trust(self, cells: Iterable[str]) -> None:
        """Call this with text that will be used. If it depends on a guessed encoding, that is said."""
        if self.charset.guess and not self._said and not all(map(str.isascii, cells)):
            note(f"{self.path} {self.charset.guess}. --data.encoding chooses another encoding")
            self._said = True

    def error(self, line: int, problem: str) -> InputError:
        """An error about one row."""
        return InputError(f"{self.path} line {line}: {problem}")

    @contextmanager
    def _bytes(self) -> Iterator[IO[bytes]]:
        try:
            require(self._content or self.path.stat().st_size <= self._limit, self._too_large())
            with self.path.open("rb") if self._content is None else io.BytesIO(self._content) as file:
                zipped = file.read(2) == b"\x1f\x8b"
                file.seek(0)
                yield gzip.GzipFile(fileobj=file) if zipped else file  # type: ignore[misc]
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"cannot read {self.path}: {getattr(error, 'strerror', None) or error}") from error

    def _too_large(self) -> str:
        return f"{self.path} is larger than the limit of {self._limit / 2**20:,.0f} MB"

    def _blocks(self) -> Iterator[bytes]:
        with self._bytes() as file:
            while block := file.read(2**20) + file.readline(self._limit):
                require(file.tell() <= self._limit, self._too_large())
                yield block

    def _lines(self) -> Iterator[str]:
        with self._bytes() as file:
            size, text = 0, io.TextIOWrapper(file, self.charset.codec)
            try:
                while line := text.readline(self._limit + 1):
                    size += len(line)
                    if "\0" in line or size > self._limit:
                        raise InputError(f"{self.path} is not a text file" if "\0" in line else self._too_large())
                    # A table that was pasted from a page may have a fence around it.
                    yield "" if line[:3] == "```" else line.lstrip("\ufeff").rstrip(" \n\x1a")
            except UnicodeError as error:
                raise InputError(f"{self.path} is not valid {self.charset.codec} text. Set --data.encoding") from error

    def _text_names(self, encoding: str | None, expected: Iterable[str], is_value: Test | None) -> list[str]:
        self.charset = find_charset(self._blocks(), encoding)
        filled = ((index, line[:1_000_000]) for index, line in enumerate(self._lines()) if line.strip(',;|" \t'))
        head = dict(islice(filled, HEAD_LINES))
        opening = (line for line in head.values() if not line.startswith(_COMMENTS))
        if re.match(r'\s*(\[\s*)?\{\s*"', "".join(islice(opening, 3))):
            self._read = self._json_rows
            return list({key.strip(): None for _, record in self._records() for key in record})
        wanted = {plain_name(part) for name in expected for part in [name, *re.split("[,+×]", name)]} - {""}
        self.dialect = find_dialect(head, lambda cell: plain_name(cell) in wanted, is_value)
        return self.dialect.header

    def _csv_rows(self) -> Iterator[Row]:
        separator, skipped, header = self.dialect
        body = (spaced(line, separator) + "\n" for line in islice(self._lines(), skipped, None))
        reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True)
        line, width, blanks = skipped + 1, len(header), list[Row]()
        try:
            for row in reader:
                cells = list(map(str.strip, row))
                if any(cells) and not (cells[0].startswith("#") and (separator == " " or not any(cells[1:]))):
                    if len(cells) != width:
                        if any(cells[width:]):
                            raise self.error(line, f"more than {width} cells. Quote any with a {separator!r}")
                        cells = cells[:width] + [""] * (width - len(cells))
                    if cells != header:
                        yield from blanks
                        yield line, cells
                        blanks.clear()
                elif self.keeps_blank_rows and len(cells) == width and not any(cells):
                    blanks.append((line, cells))
                line = skipped + reader.line_num + 1
        except csv.Error as error:
            raise self.error(line, f"a quotation mark is unclosed or out of place ({error})") from error

    def _records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """The objects of JSON Lines, or of one JSON array with their places in it."""
        number, lines = 0, self._lines()
        try:
            for number, line in enumerate(lines, 1):
                if not line.strip() or line.startswith(_COMMENTS):
                    continue
                found = json.loads("\n".join([line, *lines])) if line.lstrip()[0] == "[" else [json.loads(line)]
                for place, record in enumerate(found, number):
                    if not isinstance(record, dict):
                        raise self.error(place, 'in JSON Lines, each row is an object such as {"name": "value"}')
                    yield place, record
        except (json.JSONDecodeError, RecursionError) as error:
            problem = f"it is not JSON Lines, with one object on each line ({getattr(error, 'msg', 'too deep')})"
            raise self.error(number + getattr(error, "lineno", 1) - 1, problem) from error

    def _json_rows(self) -> Iterator[Row]:
        for number, record in self._records():
            values = {key.strip(): value for key, value in record.items()}
            yield number, [_as_text(values.get(name)) for name in self.names]

    @contextmanager
    def _parquet(self) -> Iterator[Any]:
        parquet = import_extra("pyarrow.parquet", "parquet")
        with self._bytes() as file:
            try:
                yield parquet.ParquetFile(file)
            except ValueError as error:
                raise InputError(f"cannot read {self.path}: {error}") from error

    def _parquet_names(self) -> list[str]:
        with self._parquet() as file:
            kinds = map(str, file.schema_arrow.types)
            self.binary_columns = [index for index, kind in enumerate(kinds) if re.search(r"binary\b", kind)]
            return ["" if name.startswith("__index_level_") else name for name in file.schema_arrow.names]

    def _parquet_rows(self) -> Iterator[Row]:
        with self._parquet() as file:
            batches = (zip(*(column.to_pylist() for column in batch), strict=True) for batch in file.iter_batches(4096))
            yield from enumerate((list(map(_as_text, row)) for batch in batches for row in batch), 1)


def _as_text(value: Any) -> str:
    return "NA" if value is None else str(value).strip()
