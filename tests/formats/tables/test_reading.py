"""The general reader, against pandas' reading of the clean table."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fairswae import InputError
from fairswae.formats.tables import frames
from fairswae.formats.tables.frames import read_frame
from fairswae.formats.tables.groups import find_groups
from fairswae.formats.tables.reading import Table

CLEAN = """\
age,job,sex,pay
39,café owner,F,1234.5
50,clerk,M,
38,"tailor, retired",F,-0.25
53,clerk,M,7.125
"""
FRAME = pd.read_csv(io.StringIO(CLEAN))
SAVED = {
    "clean": CLEAN,
    **{codec: CLEAN.replace("\n", "\r\n").encode(codec) for codec in ("utf-8-sig", "utf-16", "cp1252")},
    **{f"separator {mark}": FRAME.to_csv(sep=mark, index=False) for mark in ";\t| "},
    **{f"decimal commas {mark}": FRAME.to_csv(sep=mark, decimal=",", index=False) for mark in ",;\t "},
    "thousands": FRAME.to_csv(sep=";", decimal=",", index=False).replace("1234", "1.234"),
    "spaces after commas": CLEAN.replace(", ", "@").replace(",", ", ").replace("@", ", "),
    "title": f"Staff by sex, 2024\n\n{CLEAN}",
    "spreadsheet title": f"Staff,,,\nYear,2024,,\n,,,\n{CLEAN},,,\n",
    "units": CLEAN.replace("pay\n", "pay\nyears,,,\n"),
    "pasted": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("39", "３９"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "row numbers": FRAME.to_csv(),
    "R": FRAME.rename(index=str).to_csv(sep=" ", index_label=False, na_rep="NA", quoting=2),
    "question marks": FRAME.to_csv(index=False, na_rep="?"),
    "gzip": gzip.compress(CLEAN.encode()),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "JSON": FRAME.to_json(orient="records", indent=1),
    "Parquet": FRAME.to_parquet(),
}


def table(content, **options):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Table("t.csv", **options)


@pytest.mark.parametrize("expected", [[], ["SEX"]])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it(form, expected, monkeypatch):
    monkeypatch.setattr(frames, "_CELLS_AT_ONCE", 5)
    own = table(SAVED[form], expected=expected)
    frame = read_frame(own)
    for name in ("age", "pay"):
        np.testing.assert_array_equal(frame[own.column(name.upper())], FRAME[name])
    assert frame[own.column("sex")].tolist() == FRAME["sex"].tolist()
    assert frame[own.column("job")].tolist() == FRAME["job"].tolist()


def test_a_table_with_no_header_keeps_its_first_row_and_numbers_its_columns():
    own = table(CLEAN.partition("\n")[2])
    assert read_frame(own)[own.column("1")].to_dict() == {1: 39, 2: 50, 3: 38, 4: 53}


def test_a_late_word_makes_a_column_text_as_it_was_written(monkeypatch):
    monkeypatch.setattr(frames, "_CELLS_AT_ONCE", 2)
    with pytest.warns(UserWarning, match="'a' is read as text, since line 5 has 'x'"):
        frame = read_frame(table("a,b,c\n007,01,1_0\n1.50,02,2_0\n3,03,3_0\nx,04,4_0\n"), text=[1])
    assert frame.iloc[0].tolist() == ["007", "01", "1_0"]


@pytest.mark.parametrize(
    ("content", "decimal", "value"),
    [
        ("a;b\n1.234;0,5", None, 1234),
        ('a,b\n"1,234",0.5', None, 1234),
        ("a;b\n1,234;5", None, 1.234),
        ("a,b\n1.234,5", None, 1.234),
        ("a\tb\n1,234\t5", ",", 1.234),
    ],
)
def test_other_columns_tell_thousands_from_decimals(content, decimal, value):
    assert read_frame(table(content), decimal=decimal).iloc[0, 0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tb\n1,234\t5", "'a', the comma may mark thousands or decimals"),
        ("a;b\n1.234;5", "'a', the point may mark thousands or decimals"),
        (CLEAN + "1,a,b,2,3", "line 6: more than 4 cells"),
        ('{"a": 1}\n{"a": 2\n', "line 2: it is not JSON Lines"),
        (CLEAN + "Total,,,1241", "line 6: it seems to sum up"),
        ("a,b\n", "has no rows"),
        (b"PK\3\4", "save it as CSV"),
        (SAVED["gzip"][:-9], "cannot read"),
        (gzip.compress(b"1,2\n" * 2**19), "larger than the limit of 1 MB"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_an_unclear_table_names_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read_frame(table(content, limit=2**20))


def test_crossed_bands_equal_those_of_pandas():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"sex": rng.choice(["M", "F"], 300), "age": rng.integers(0, 120, 300)})
    names, labels = find_groups(dict(frame), {"AGE": [9, 40, 100]})
    bands = pd.cut(frame["age"], [-1, 9, 40, 100, 999], right=False)
    assert labels.tolist() == frame.groupby(["sex", bands], observed=True).ngroup().tolist()
    assert names[:4] == [f"F & age {b}" for b in ("under 9", "9 to under 40", "40 to under 100", "100 and over")]


@pytest.mark.parametrize("slip", ["a day.", "ａ ｄａｙ", "a\xa0day", "a day\u200b", "'a day'", "a_day", "a day,"])
def test_a_slip_in_spelling_makes_no_class(slip, capsys):
    names, labels = find_groups({"g": [slip, "night", "a day"]})
    assert (names, labels.tolist()) == (["a day", "night"], [0, 1, 0])
    assert "count as one" in capsys.readouterr().err or slip == "a\xa0day"


@pytest.mark.parametrize("classes", [["A+", "A-"], ["-1", "1"], ["C", "C++"], ["+", "-"], ["A", "a"], ["Na", "none"]])
def test_classes_that_only_look_alike_stay_apart(classes):
    assert find_groups({"g": classes}).names == classes
