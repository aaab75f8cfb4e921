import random
import unicodedata
from pathlib import Path

import pytest
from PIL import Image

from fairswae import InputError
from fairswae.data import ImageFolder
from fairswae.formats.tables.labels import Choices, list_tables

ROWS = [(f"{group}/a b{number}.png", group) for group in ("café", "tea") for number in range(4)]


def text(row="{path},{group}", header="path,group", end="\n"):
    lines = [row.format(path=p, group=g, n=n, windows=p.replace("/", "\\")) for n, (p, g) in enumerate(ROWS)]
    return end.join([header, *lines, ""])


@pytest.fixture(autouse=True)
def images(isolated):
    for shade, (path, _) in enumerate(ROWS):
        Path("set", path).parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (4, 4), shade).save(Path("set", path))


def read(content, path_column=None, group_column=None, encoding=None):
    table = Path("set/labels.csv").absolute()
    table.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [
        tuple(entry) for entry in list_tables({table: None}, None, Choices(path_column, group_column, encoding)).entries
    ]


VARIANTS = {
    **{codec: text(end="\r\n").encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{f"separator {mark}": text().replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "spaces": text('"{path}"  {group} ', "path group"),
    "quotes": text('"{path}","{group}"', '"path","group"'),
    "header case": text(header=" File Name ,CLASS"),
    "other language": text("{group};{path}", "Liste, 2024\nGruppe;Datei"),
    "no header": text(header=""),
    "title": text(header='Image, by "group\n\npath,group'),
    "title with no header": text(header="My image list"),
    "excel hint": text("{path};{group};;", "sep=;\nLabels;;;\n;;;\npath;group;;"),
    "empty rows": text(end="\n,\n\n  \r"),
    "comments": text() + "# the end\n",
    "twice": text() + text(),
    "pandas index": text("{n},{path},{group}", ",path,drink"),
    "more columns": text('{n},{group},"two\nlines, here",{path}', "label,group,notes,path"),
    "backslashes": text(".\\{windows},{group}"),
    "another machine": text("C:\\Users\\me\\set\\{windows},{group}"),
    "file name case": text().replace("a b", "A B").replace(".png", ".PNG"),
    "decomposed accents": unicodedata.normalize("NFD", text()),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_table_as_people_save_it(name):
    assert read(VARIANTS[name]) == [(*row, "train") for row in ROWS]


def test_columns_splits_and_encodings_can_be_given():
    table = text("x.png,{path},{n}.0,Validation,чай", "thumb,photo,age,Split,drink").replace("é", "e")
    Path("set/café").rename("set/cafe")
    assert read(table.encode("cp1251"), "Photo", "AGE")[1] == ("cafe/a b1.png", "1", "val")
    assert read(table.encode("cp1251"), "photo", "drink", "cp1251")[1][1] == "чай"


@pytest.mark.parametrize(("written", "group"), [("1.0", "1"), ("1,00", "1"), ("1,000", "1,000"), ("1.50", "1.50")])
def test_only_plain_whole_numbers_lose_their_decimals(written, group):
    assert read(f"path;group\ntea/a b0.png;{written}")[0][1] == group


def test_a_table_gives_the_splits_of_its_folder_in_any_row_order():
    lines = [f"{path},{group}" for path, group in reversed(ROWS)]
    Path("set/labels.CSV").write_text("\n".join(lines), encoding="utf-8")
    Path("apart.csv").write_text("\n".join(lines), encoding="utf-8")
    Path("set/full.csv").write_text("\n".join(f"{Path('set').absolute()}/{line}" for line in lines), encoding="utf-8")
    sets = [ImageFolder("set"), ImageFolder("set/labels.CSV"), ImageFolder("set", "apart.csv")]
    sets.append(ImageFolder(csv="set/full.csv"))
    assert len({(data.digest("train"), data.digest("test"), *data.class_names) for data in sets}) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a column of image paths"),
        ("path,group\n", "lists no images"),
        (b"PK\3\4\0\0" + bytes(range(1, 99)), "not a text file"),
        (text("{path},1,2", "path,age,sex"), "several columns .* 'age', 'sex' with --data.group_column"),
        (text() + "gone.png,tea", "line 10: there is no file gone.png"),
        (text() + "tea/a b0.png,", "line 10: tea/a b0.png has no group"),
        (text() + "tea/a b0.png,café", "line 10: .* another group or split on line 6"),
        (text().replace("3.png,tea", "3.png,Tea"), "line 9: group 'Tea' is 'tea' further up"),
        (text().replace("3.png,tea", "3.png,tea, green"), "line 9: more than 2 cells"),
        (text('{path},{group},"note', "path,group,notes"), "line 2: a quotation mark"),
        (text("{path},{group},later", "path,group,split"), "line 2: the split must be .* not 'later'"),
        (text(header="tea/first.pgn,tea"), "first.pgn"),
    ],
    ids=lambda value: value[:20],
)
def test_an_ambiguous_table_names_the_cause(content, message):
    with pytest.raises(InputError, match=rf"labels\.csv .*{message}"):
        read(content)


def test_a_mangled_table_gives_a_message_or_files_that_exist():
    rng, outcomes = random.Random(0), set()
    pieces = [b"", *(bytes([byte]) for byte in b'",;\t |\n\r\0\\/.#\xff'), b"path", b"C:\\", b"../", b"x" * 5000]
    for _ in range(1500):
        content = rng.choice(list(VARIANTS.values()))
        content = bytearray(content if isinstance(content, bytes) else content.encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content[at : at + rng.randrange(3)] = rng.choice(pieces)
        try:
            assert all(Path("set", path).is_file() and group for path, group, _ in read(bytes(content)))
            outcomes.add("read")
        except InputError as error:
            assert len(str(error)) < 1500
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
