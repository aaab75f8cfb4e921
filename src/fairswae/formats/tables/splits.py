"""Which rows of a table are for training, validation and testing."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from fairswae._support.errors import InputError, note, require, warn
from fairswae.formats.images.class_folders import SPLITS
from fairswae.formats.tables.cells import plain_name
from fairswae.formats.tables.reading import Table

_WORDS = SPLITS | {
    **dict.fromkeys(["publictest", "eval", "evaluation", "validate"], "val"),
    **dict.fromkeys(["privatetest", "holdout", "heldout"], "test"),
}
_CELEBA = {"0": "train", "1": "val", "2": "test"}
# Names of columns, from those that surely tell the split to those that only may.
_NAMES = [
    "split",
    r".*(split|partition)(id|name|type|set)?|train(val)?(or)?test",
    "(sub)?set",
    "k?fold|dataset|usage|phase",
]
_SURE, _LIKELY, _POSSIBLE, _UNLIKELY, _UNNAMED = range(5)
# A column of yes and no, such as is_training_img.
_FLAG = re.compile(r"(is|in|for)?(train|test|val|holdout|heldout)(?:ing|id|idation)?(?:img|image|set|data|split)?")
_TRUTH = dict.fromkeys(["1", "true", "yes", "y", "t", "x"], True) | dict.fromkeys(["0", "false", "no", "n", "f"], False)
_ADVICE = (
    "Say which values are held out, as in --data.split_column={name} --data.split_values='{{{held}}}', "
    "or ignore the column with --data.split_column=none"
)


def find_splits(
    table: Table, taken: Collection[int] = (), column: str | None = None, values: Mapping[str, Any] | None = None
) -> tuple[list[int], list[str] | None]:
    """The columns that tell the split, and "train", "val" or "test" for each row. None if the table does not tell.

    Args:
        table: The table.
        taken: Columns that have another use.
        column: The column to read, or "none". By default it is found by its name or its values.
        values: For "val" and "test", the value or the list of values that stand for it. The rest is for training.
    """
    if column is not None and plain_name(column) in ("", "none") and not table.find(column):
        return [], None
    free = [table.column(column)] if column else [index for index in range(len(table.names)) if index not in taken]
    counts = _few_values(table, free)
    names = {index: plain_name(table.names[index]) for index in free}
    ranks = {index: _rank(name) for index, name in names.items()}
    worded = [index for index in counts if _has_words(counts[index], ranks[index] < _UNNAMED)]
    flags = {
        index: _WORDS[match[2]]
        for index in counts
        if (match := _FLAG.fullmatch(names[index])) and (match[1] or column or len(table.names) <= 5)
        if set(counts[index]) <= set(_TRUTH)
    }
    if flags and not values and not worded:
        note(f"{table.path}: the split is read from {table.listed(flags)}. --data.split_column chooses another column")
        return list(flags), [_flagged(table, line, cells, flags) for line, cells in table.rows()]
    named = sorted((index for index in free if ranks[index] < _UNNAMED), key=ranks.__getitem__)
    sure = [index for index in named if ranks[index] == _SURE or index in worded]
    found = free if column else sure[:1] or worded or named[:1]
    require(found or not values, f"{table.path}: split_values needs --data.split_column=NAME")
    require(len(found) < 2, f"{table.path}: {table.listed(found)} could be the split. Choose with --data.split_column")
    if not found:
        return [], None
    index = found[0]
    if values:
        return found, _chosen(table, index, values)
    meaning = _meaning(table, index, counts.get(index, Counter()), _SURE if column else ranks[index])
    return (
        (found, [_meant(table, line, cells[index], meaning) for line, cells in table.rows()]) if meaning else ([], None)
    )


def _rank(name: str) -> int:
    return next((rank for rank, pattern in enumerate(_NAMES) if re.fullmatch(pattern, name)), _UNNAMED)


def _meaning(table: Table, index: int, counts: Counter[str], rank: int) -> Mapping[str, str] | None:
    """What a column's values stand for. None if it does not seem to tell the split after all."""
    said = f"{table.path}: the split is read from {table.listed([index])}"
    if set(counts) & set(_WORDS) or (not counts and rank == _SURE):
        if rank != _SURE:
            note(f"{said}. --data.split_column=none ignores it")
        return _WORDS
    numbers = set(filter(str.isdecimal, counts))
    if numbers == set(_CELEBA) and counts["0"] > max(counts["1"], counts["2"]) and rank <= _POSSIBLE:
        note(f"{said}, with 0 as train, 1 as val and 2 as test. --data.split_values gives other meanings")
        return _CELEBA
    last = ["A", "B", *sorted(counts)][-2:]
    held = f"val: {last[0]}, test: {last[1]}" if len(counts) > 2 else f"test: {last[1]}"
    advice = _ADVICE.format(name=shlex.quote(table.names[index] or str(index + 1)), held=held[:100])
    if rank == _SURE and len(counts) == 1 and not numbers:
        return _WORDS  # the first row's message names the word
    if len(counts) > 1 and (rank <= _LIKELY or (rank == _POSSIBLE and len(counts) == len(numbers) <= 3)):
        raise InputError(f"{table.path}: what {table.listed([index])} says of the split is unclear. {advice}")
    if counts:
        warn(f"{table.path}: {table.listed([index])} is not used as the split. {advice}")
    return None


def splits_by_folder(paths: Sequence[str]) -> list[str] | None:
    """The split that each path's folders name, if all name one and they do not all name the same."""
    by_folder: dict[str, str | None] = {}
    for folder in {path.rpartition("/")[0] for path in paths}:
        by_folder[folder] = next((SPLITS[part] for part in folder.lower().split("/") if part in SPLITS), None)
    found = set(by_folder.values())
    return None if None in found or len(found) < 2 else [str(by_folder[path.rpartition("/")[0]]) for path in paths]


def _key(cell: Any) -> str:
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower()
    return re.sub(r"(?<=\d)(?:[.,]0+)?(?:e\+00)?$|(?<=[a-z])[-_ .]+", "", text)


def _few_values(table: Table, columns: list[int]) -> dict[int, Counter[str]]:
    """How often each value occurs, in those of the columns that have at most twenty."""
    counts: dict[int, Counter[str]] = {index: Counter() for index in columns}
    for number, (_, cells) in enumerate(table.rows()):
        for index, own in counts.items():
            own[cells[index]] += 1
        if number % 256 == 255:  # a column of numbers is of interest only under a telling name
            counts = {i: own for i, own in counts.items() if len(own) <= 20 and _may_tell(table.names[i], own)}
            if not counts:
                break
    keyed: dict[int, Counter[str]] = {index: Counter() for index, own in counts.items() if len(own) <= 20}
    for index, own in keyed.items():
        for cell, count in counts[index].items():
            own.update({_key(cell): count} if cell else {})
    return {index: own for index, own in keyed.items() if own}


def _may_tell(name: str, values: Collection[str]) -> bool:
    telling = not name or _rank(plain_name(name)) < _UNNAMED or _FLAG.fullmatch(plain_name(name))
    return bool(telling) or any(_key(value) in _WORDS or not value for value in values)


def _has_words(values: Collection[str], named: bool) -> bool:
    """A column of vehicles has "train" too."""
    meant = {_WORDS.get(value) for value in values}
    return None not in meant or len(meant - {None}) >= (1 if named else 2)


def _meant(table: Table, line: int, cell: str, meaning: Mapping[str, str]) -> str:
    if split := meaning.get(cell) or meaning.get(_key(cell)):
        return split
    advice = "--data.split_values says what other values mean"
    raise table.error(line, f"the split must be train, val or test, not {cell!r:.100}. {advice}")


def _flagged(table: Table, line: int, cells: list[str], flags: dict[int, str]) -> str:
    marked = {split for index, split in flags.items() if _TRUTH.get(_key(cells[index]))}
    others = [split for split in ("train", "test", "val") if split not in flags.values()]
    if len(marked) > 1 or not (marked or others):
        raise table.error(line, f"{table.listed(flags)} must put the row in exactly one split")
    return marked.pop() if marked else others[0]


def _chosen(table: Table, index: int, values: Mapping[str, Any]) -> list[str]:
    meaning: dict[str, str] = {}
    for name, given in values.items():
        require(name.lower() in SPLITS, f"split_values takes the keys train, val and test, not {name!r}")
        for value in map(_key, given if isinstance(given, list | tuple) else [given]):
            require(value not in meaning, f"split_values gives {value!r} twice")
            meaning[value] = SPLITS[name.lower()]
    cells = [(line, _key(row[index])) for line, row in table.rows()]
    absent = set(meaning) - {cell for _, cell in cells}
    require(not absent, f"{table.path} has no {min(absent, default='')!r} in {table.listed([index])}")
    if "train" not in meaning.values():
        meaning = {cell: _WORDS.get(cell, "train") for _, cell in cells if cell} | meaning
    return [_meant(table, line, cell, meaning) for line, cell in cells]
