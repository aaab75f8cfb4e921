"""Listing a folder of images whose groups are told by class folders, by a file of labels or by file names."""

import re
from contextlib import suppress
from pathlib import Path

from fairswae._support.errors import InputError, note, quietly, require, warn
from fairswae.formats.images.class_folders import MAX_IMAGES, SPLITS, Listing, list_folders
from fairswae.formats.images.reading import composed, file_names, image_names, visible_entries
from fairswae.formats.images.stylegan import LABEL_FILE, read_labels
from fairswae.formats.images.unread import but_only
from fairswae.formats.tables.cells import plain_name
from fairswae.formats.tables.labels import Choices, Labelled, as_listing, list_tables
from fairswae.formats.tables.splits import splits_by_folder

_METADATA = ("metadata.csv", "metadata.jsonl", "metadata.parquet")


def list_root(root: Path, choices: Choices) -> Listing:
    """By its class folders. Where it has none, or a column is asked for, by its `metadata` tables."""
    tables = _metadata(root)
    asked = [name for name, value in choices._asdict().items() if value and name not in ("encoding", "missing")]
    if tables and (asked or not _has_classes(root)):
        if not asked:
            note(f"the groups are read from {', '.join(map(str, tables))}. --data.csv chooses another table")
        return list_tables(tables, root, choices)._replace(source=root)
    require(not asked, f"{' and '.join(asked)} cannot be used without a table: give --data.csv=FILE")
    if tables:
        warn(f"the groups are the folders of {root}. To read them from {next(iter(tables))}, set --data.group_column")
    if (root / LABEL_FILE).is_file() and (labels := read_labels(root / LABEL_FILE)) is not None:
        return _list_labelled(root, labels, choices)
    return Listing(root, root, list_folders(root))


def _list_labelled(root: Path, labels: dict[str, str], choices: Choices) -> Listing:
    require(labels, f"{root / LABEL_FILE} has no labels, and the folders beside it are batches, not classes")
    paths = list(image_names(root))
    groups = [labels.get(path, "") for path in paths]
    note(f"the groups are read from {root / LABEL_FILE}")
    rows = Labelled(paths, {"label": groups}, ["train"] * len(paths), lambda _: str(root / LABEL_FILE))
    return as_listing(root, root, rows, choices)


def list_by_names(root: Path, pattern: str, choices: Choices) -> Listing:
    """By a pattern such as `{age}_{sex}_*`, which the end of each path must fit, with or without its extension."""
    fields, expression = _compiled(pattern)
    matches, others = {}, []
    for path in image_names(root):
        if match := expression.search(composed(path)):
            matches[path] = match.groups()
        else:
            others.append(path)
        require(len(matches) <= MAX_IMAGES, f"{root} is past the limit of {MAX_IMAGES:,} images")
    if not matches and not others:
        raise InputError(f"{root} has no images{but_only(file_names(root))}")
    if others:
        message = f"{len(others):,} images in {root}, such as {others[0]}, do not fit the pattern {pattern}"
        require(len(others) < len(matches), message)
        warn(f"{message} and are left out")
    paths = list(matches)
    columns = {name: [values[index] for values in matches.values()] for index, name in enumerate(fields)}
    splits = None if choices.split_column else splits_by_folder(paths)
    if told := columns.pop("split", None):
        odd = next((path for path, word in zip(paths, told, strict=True) if word.lower() not in SPLITS), None)
        require(not odd, f"{odd}: the split must be train, val or test")
        splits = [SPLITS[word.lower()] for word in told]
    columns = {name: columns[name] for name in _chosen(list(columns), choices)}
    rows = Labelled(paths, columns, splits or ["train"] * len(paths), lambda row: str(root / paths[row]))
    return as_listing(root, root, rows, choices)


def _metadata(root: Path) -> dict[Path, str | None]:
    """The root's own table, or else that of each split's folder."""

    def own(folder: Path) -> Path | None:
        return next((folder / name for name in _METADATA if (folder / name).is_file()), None)

    if table := own(root):
        return {table: None}
    for parent in (root, root / "data"):
        entries = visible_entries(parent) if parent.is_dir() else []
        folders = {Path(entry.path): SPLITS[entry.name.lower()] for entry in entries if entry.name.lower() in SPLITS}
        found = {folder: table for folder in folders if (table := own(folder))}
        if found:
            for folder in folders.keys() - found.keys():
                warn(f"{folder} has no metadata table, so a table gives none of its images a group")
            return {found[folder]: folders[folder] for folder in sorted(found, key=lambda f: folders[f] != "train")}
    return {}


def _has_classes(root: Path) -> bool:
    with suppress(InputError), quietly():
        return len({entry.group for entry in list_folders(root)}) > 1
    return False


def _compiled(pattern: str) -> tuple[list[str], re.Pattern[str]]:
    parts = re.split(r"(\{\w+\}|\*+)", composed(pattern))
    fields = [part[1:-1] for part in parts[1::2] if part[0] == "{"]
    example = "such as '{age}_{sex}_*'"
    require(fields, f"name_pattern needs a field in braces, {example}, got {pattern!r}")
    require(len(set(fields)) == len(fields), f"name_pattern names a field twice: {pattern!r}")
    require(all(parts[2:-1:2]), f"name_pattern needs some text between its fields, {example}, got {pattern!r}")
    require(pattern.count("*") <= 3, f"name_pattern is past the limit of 3 stars: {pattern!r}")
    expression = re.escape(parts[0])
    for wildcard, after in zip(parts[1::2], parts[2::2], strict=True):
        # A field ends where the text after it first appears.
        field = f"((?:(?!{re.escape(after)})[^/])+)" if after else "([^/]+?)"
        expression += (field if wildcard[0] == "{" else "[^/]*?") + re.escape(after)
    return fields, re.compile(rf"(?:^|/){expression}(?:\.[^./]+)?$", re.I)


def _chosen(fields: list[str], choices: Choices) -> list[str]:
    advice = f"Choose from {', '.join(fields)} with --data.group_column=NAME"
    wanted = choices.group_column
    if not wanted:
        require(len(fields) == 1, f"name_pattern has several fields that could hold the group. {advice}")
        return fields
    by_name = {plain_name(field): field for field in fields}
    names = re.split("[,+×]", wanted) if isinstance(wanted, str) else wanted
    for name in names:
        require(plain_name(name) in by_name, f"name_pattern has no field {name!r}. {advice}")
    return [by_name[plain_name(name)] for name in names]
