import contextlib
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings, strategies as st

from fairswae import InputError
from fairswae.config.packaged import read_config

CLEAN = """\
name: café
model:
  class_path: FairSWAE
  init_args:
    kappa2: 0.25
    optimizer: {class_path: AdamW, init_args: {lr: 0.003, eps: 0.5}}
trainer:
  devices: 0,1
"""


def read(content):
    Path("a config é.YML").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_config("a config é.YML")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \t\n\n"),
        "My run, second try\n==========\n\n" + CLEAN,
        "Settings for the paper: second try\n" + CLEAN,
        f"```yaml\n{CLEAN}```\n",
        CLEAN.replace("  ", "\t"),
        CLEAN.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
        CLEAN.replace("0.", "0,"),
        CLEAN.replace("0.003", "3e-3"),
        CLEAN.replace("café", "“café”"),
        CLEAN.replace("model", "Model").replace("kappa2", "KAPPA2").replace("lr", "LR").replace("class_", "Class_"),
    ],
)
def test_a_config_as_people_save_or_type_it_reads_like_a_clean_one(content):
    assert read(content) == yaml.safe_load(CLEAN)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("name: проба".encode("cp1251"), "проба"),
        ("name: 남자".encode("cp949"), "남자"),
        *((f"name: a  # {text}".encode(codec), "a") for codec, text in [("cp932", "設定 ネコ"), ("cp949", "남자")]),
        *((f"name: {text}", text) for text in ("no", "1.10", "007")),
        ('root: "C:\\new\\test"', "C:\\new\\test"),
        ('root: "C:\\\\new"', "C:\\new"),
        ("max_steps: 0100", 100),
        ("max_time: 1:30:00", "1:30:00"),
        ("means: [1,2,3]", [1, 2, 3]),
    ],
)
def test_a_value_means_what_was_typed(content, expected):
    assert list(read(content).values()) == [expected]


def test_the_arguments_of_other_classes_keep_their_case():
    spec = {"class_path": "mine.Own", "init_args": {"T_max": 3, "table": {"A": 1, "a": 2}}}
    assert read(yaml.dump({"Model": spec})) == {"model": spec}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("trainer:\n  max_steps: 1,000", "line 2: the comma in 1,000 may mark thousands or decimals"),
        ("trainer: {max_steps: 1,000}", "Write 1000 or 1.000"),
        ("model:\n\ta: 1\n  b: 2", "both tabs and spaces"),
        ("name: a\nname: b", "line 2: name is given twice"),
        ("name: a\nName: b", "name is given twice"),
        ("seed_everything=3\nname: a", "with a colon and a space"),
        ("seed_everything:3\nname: a", "with a colon and a space"),
        ("seed_everything：3\nname: a", "with a colon and a space"),
        ("--seed_everything=3\nname: a", "with a colon and a space"),
        ("means: [[0,5, 1,5]]", "commas may mark decimals"),
        ("", "must hold `key: value` lines"),
        ("name: !!python/object/apply:os.getcwd []", "could not determine a constructor"),
        ("name: !!bool maybe", "maybe"),
        ("a: " + "[" * 17 + "]" * 17, "deeper than the limit of 16"),
        ("a: &a [*a]", "contains itself"),
        ("k0: &k0 [0]\n" + "".join(f"k{n + 1}: &k{n + 1} [{f'*k{n},' * 9}]\n" for n in range(9)), "100,000 values"),
        ("#" * 2**20 + "\n", "larger than the limit of 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unusable_config_names_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


PIECES = [*"{}[],:-?&*!|>'\"#%\n\t 01.ae", ": ", "<<: ", "!!map ", "!!set ", "!!int ", "!!timestamp ", "!!binary "]


@settings(max_examples=300)
@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.lists(st.sampled_from(PIECES), max_size=6))
def test_a_damaged_config_is_read_or_refused(start, length, pieces):
    with contextlib.suppress(InputError):
        assert isinstance(read(CLEAN[:start] + "".join(pieces) + CLEAN[start + length :]), dict)
