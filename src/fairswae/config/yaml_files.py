"""Reading YAML, however it was typed or saved, within limits. Nothing here imports torch."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from fairswae._support.charsets import find_charset
from fairswae._support.errors import InputError, note, require
from fairswae._support.files import decode_text, read_bytes

MAX_BYTES = 2**20
MAX_DEPTH = 16
MAX_VALUES = 100_000  # counted with aliases expanded

_START = re.compile(r"""\s*(?:[\w."'-]+ *:(?:\s|$)|[{\[%]|---|- )""")  # a line that cannot be a title
_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_TEXT_KEYS = ("devices", "name", "root")  # in which 0,1 is not a number
# Their values are text, even no or 1.10.
_NAME_KEYS = ("name", "root", "default_root_dir", "group_column", "path_column", "split_column", "target_column")


def read_yaml(path: Path) -> dict[Any, Any]:
    """Read a file of `key: value` lines as plain data."""
    raw = read_bytes(path, MAX_BYTES)
    charset = find_charset([raw])
    typed = decode_text(raw, path, charset)
    try:
        text = _tidy(typed)
        _check_nesting(text)
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        mixed = re.search(r"^ *\t", typed, re.MULTILINE) and re.search(r"^\t* +\S", typed, re.MULTILINE)
        hint = ". Its lines are indented with both tabs and spaces: use spaces only" if mixed else ""
        raise InputError(f"{path}{line}: {error.problem}{hint}") from error
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:  # the last two: a tag such as !!bool
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from error
    require(isinstance(content, dict), f"{path} must hold `key: value` lines")
    if charset.guess and not repr(content).isascii():
        note(f"{path} {charset.guess}. If that is wrong, save it as UTF-8")
    return content


def _tidy(text: str) -> str:
    """Blank a title above the first key, and turn tabs and no-break spaces into spaces. Lines keep their numbers."""
    lines = [re.sub(r"^\s+", lambda indent: " " * len(indent[0].expandtabs(4)), line) for line in text.split("\n")]
    lines = [re.sub(r"(?<=:)[\t\xa0]+|[\t\xa0]+(?=#)", " ", line.rstrip()) for line in lines]
    # A word processor curls quotes. In a Windows path between double quotes, \n is no line break.
    lines = [re.sub(r"(?<=: )[“„‘]([^'“”‘’]*)[”“’](?= *(?:[#,}]|$))", r"'\1'", line) for line in lines]
    lines = [re.sub(r'(?<=[:-] )"((?:[A-Za-z]:|\.\.?)\\(?!\\)[^"\']*)"', r"'\1'", line) for line in lines]
    lines = ["" if line.startswith("```") else line for line in lines]  # pasted from a page
    for number, line in enumerate(lines):
        if _START.match(line):
            break
        if re.match(r"\s*(?:--)?\w[\w.-]* *(?:[:=]\s*\S|[：＝])", line):
            problem = "write `key: value`, with a colon and a space"
            raise InputError(f"line {number + 1}, {line.strip()[:60]!r}: {problem}")
        lines[number] = ""
    return "\n".join(lines)


def _check_nesting(text: str) -> None:
    """Refuse, before anything is built, a document too deep or too large once its aliases are expanded."""
    total = 0
    open_: list[tuple[str | None, int]] = []  # each open collection's anchor, and the total before it
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_.pop()
            sizes[anchor] = total - before
        elif isinstance(event, yaml.AliasEvent):
            require(all(anchor != event.anchor for anchor, _ in open_), f"*{event.anchor} contains itself")
            total += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
        require(len(open_) <= MAX_DEPTH, f"it nests deeper than the limit of {MAX_DEPTH} levels")
        require(total <= MAX_VALUES, f"it holds more than the limit of {MAX_VALUES:,} values")


class _Loader(yaml.SafeLoader):
    """Safe YAML in which `1e-3` and `0,5` are numbers, a date is text, and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        if isinstance(node, yaml.MappingNode):
            _join_decimals(node)
            seen = set()
            for key, value in node.value:
                if isinstance(key, yaml.ScalarNode):
                    if key.value in seen:
                        raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
                    seen.add(key.value)
                    if key.value.lower() in _NAME_KEYS and _is_bare(value) and _is_untagged(value):
                        value.tag = value.tag if value.tag.endswith(":null") else "tag:yaml.org,2002:str"
                    elif not key.value.lower().endswith(_TEXT_KEYS):
                        for item in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                            _read_decimal_comma(item)
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        if isinstance(node, yaml.SequenceNode) and node.flow_style:
            _refuse_split_decimals(node)
        return super().construct_sequence(node, deep)

    def construct_yaml_int(self, node: yaml.ScalarNode) -> Any:
        """YAML 1.1 reads 010 as eight, and 1:30 as ninety."""
        if re.fullmatch(r"[-+]?0\d+", str(node.value)):
            return int(node.value)
        return node.value if ":" in node.value else super().construct_yaml_int(node)


def _refuse_split_decimals(node: yaml.SequenceNode) -> None:
    """In `[0,5, 1,5]`, YAML sees four numbers."""
    items = node.value
    if len(items) >= 3 and all(_is_bare(item) and re.fullmatch(r"[-+]?\d+", item.value) for item in items):
        tight = [after.start_mark.index == before.end_mark.index + 1 for before, after in pairwise(items)]
        if any(tight) and not any(map(all, pairwise(tight))):
            problem = "commas may mark decimals here. Use decimal points, and a space after every comma"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def _join_decimals(node: yaml.MappingNode) -> None:
    """In `{lr: 0,003}`, YAML sees `lr: 0` and then a key with no value."""
    pairs: list[tuple[yaml.Node, yaml.Node]] = []
    for key, value in node.value:
        last = pairs[-1][1] if pairs and node.flow_style and value.value == "" else None
        joined = f"{last.value},{key.value}" if _is_bare(last) and _is_bare(key) and last else ""
        if last and _COMMA_NUMBER.fullmatch(joined) and key.start_mark.index == last.end_mark.index + 1:
            last.value = joined
        else:
            pairs.append((key, value))
    node.value = pairs


def _read_decimal_comma(node: yaml.Node) -> None:
    if not _is_bare(node) or not _COMMA_NUMBER.fullmatch(node.value):
        return
    if _THOUSANDS.fullmatch(node.value):
        choices = f"{node.value.replace(',', '')} or {node.value.replace(',', '.')}"
        problem = f"the comma in {node.value} may mark thousands or decimals. Write {choices}"
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
    node.value, node.tag = node.value.replace(",", "."), "tag:yaml.org,2002:float"


def _is_untagged(node: yaml.Node) -> bool:
    return node.end_mark.index - node.start_mark.index == len(node.value)


def _is_bare(node: yaml.Node | None) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.style is None


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
