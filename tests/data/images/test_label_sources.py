"""The field's data sets in their own layouts, and the ways in which a table tells the split."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import scores
from PIL import Image

from fairswae import InputError
from fairswae.config.specs import build, describe
from fairswae.data import ImageFolder

NUMBERS = range(12)
SPLITS = ["train"] * 6 + ["val"] * 2 + ["test"] * 4
GROUPS = ["day", "night"] * 6
PUBLISHED = {"train": [0, 1, 2, 3, 4, 5], "val": [6, 7], "test": [8, 9, 10, 11]}


def images(folder, names=None, first=0):
    """Each image's grey level is its number."""
    for number, name in enumerate(names or [f"{number}.png" for number in NUMBERS], first):
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (2, 2), number).save(Path(folder, name), "PNG")


def write(path, header, rows):
    Path(path).write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return path


def table(name="split", values=SPLITS, groups=GROUPS):
    images("img")
    return write("t.csv", f"path,group,{name}", (f"img/{n}.png,{groups[n]},{values[n]}" for n in NUMBERS))


def found(data):
    """The numbers of each split's images."""
    data.setup()
    return {name: sorted(int(x.max()) for b in data.loader(name) for x in b.images) for name in data.splits}


def classes(data):
    data.setup()
    pairs = ((x, y) for name in data.splits for b in data.loader(name) for x, y in zip(b.images, b.labels, strict=True))
    return [name for _, name in sorted((int(x.max()), data.class_names[y]) for x, y in pairs)]


@pytest.mark.parametrize(
    ("name", "words", "options"),
    [
        ("partition", "0 1 2", {}),
        ("Split", "0.0 1.0 2.0", {}),
        ("Usage", "Training PublicTest PrivateTest", {}),
        ("my_split_id", "0 1 2", {}),
        ("stage", "train eval test", {}),
        ("is_val,holdout", ", x, ,x", {}),
        ("wofür", "TRAIN dev hold-out", {}),
        ("fold", "1 3 4", {"split_column": "fold", "split_values": {"val": 3, "test": [4]}}),
        ("is_valid,is_test", "False,False True,False False,True", {}),
    ],
)
def test_the_split_in_other_words(name, words, options):
    said = dict(zip(PUBLISHED, words.split(), strict=True))
    assert found(ImageFolder(csv=table(name, [said[split] for split in SPLITS]), **options)) == PUBLISHED


def test_a_column_that_marks_training_images_holds_the_others_out():
    assert found(ImageFolder(csv=table("is_training_img", [1] * 8 + [0] * 4)))["test"] == PUBLISHED["test"]


@pytest.mark.parametrize("values", ["000000001111", "111111223333", "000011112222", "aaaaaabbcccc"])
def test_a_split_whose_meaning_is_unclear_is_refused_unless_it_is_ignored(values):
    with pytest.raises(InputError, match=r"'partition'.*--data\.split_values"):
        ImageFolder(csv=table("partition", values)).setup()
    assert len(found(ImageFolder(csv="t.csv", split_column="none"))["test"]) == 2


def test_folds_are_mentioned_but_not_taken_for_the_split():
    with pytest.warns(UserWarning, match="'fold' is not used as the split"):
        assert len(found(ImageFolder(csv=table("fold", "000000112222")))["test"]) == 2


def test_folders_in_a_tables_paths_give_the_split():
    names = [f"{SPLITS[n]}/{n}.png" for n in NUMBERS]
    images("set", names)
    write("set/t.csv", "file,group", map(",".join, zip(names, GROUPS, strict=True)))
    assert found(ImageFolder(csv="set/t.csv")) == PUBLISHED


def test_celeba(capsys):
    images("img")
    write("attr.txt", "12\nMale Smiling Young ", (f"{n}.png {n // 6 * 2 - 1:2} {n % 2 * 2 - 1:2}  1" for n in NUMBERS))
    write("list_eval_partition.txt", "", (f"{n}.png {list(PUBLISHED).index(SPLITS[n])}" for n in reversed(NUMBERS)))
    data = ImageFolder("img", "attr.txt", "smiling", split_csv="list_eval_partition.txt")
    assert (found(data), classes(data)) == (PUBLISHED, ["-1", "1"] * 6)
    assert classes(ImageFolder("img", "attr.txt", "Male,Smiling"))[1] == "Male=-1 & Smiling=1"
    assert "add --data.split_csv=" in capsys.readouterr().err
    with pytest.raises(InputError, match="Choose from 'Male', 'Smiling', 'Young' with"):
        ImageFolder("img", "attr.txt").setup()


def test_fairface():
    images("img")
    rows = [f"img/{n}.png,3-9,{['Female', 'Male'][n % 2]},East Asian" for n in NUMBERS]
    write("train.csv", "file,age,gender,race", rows[:8])
    write("val.csv", "file,age,gender,race", rows[8:])
    data = ImageFolder(csv="train.csv", test_csv="val.csv", group_column=["race", "gender"])
    assert found(data)["test"] == PUBLISHED["test"]
    assert classes(data) == ["East Asian & Female", "East Asian & Male"] * 6
    write("val.csv", "file,age,gender,race", rows[7:])
    with pytest.raises(
        InputError, match=r"val\.csv line 2: img/7.png has another group or split on .*train\.csv line 9"
    ):
        ImageFolder(csv="train.csv", test_csv="val.csv", group_column="gender").setup()


@pytest.mark.parametrize("layout", ["flat", "splits", "split tables"])
@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_hugging_face_folder(layout, suffix):
    names = [f"{n}.png" if layout == "flat" else f"{SPLITS[n]}/{n}.png" for n in NUMBERS]
    images("set", names)
    for folder, numbers in PUBLISHED.items() if layout == "split tables" else [("", NUMBERS)]:
        rows = [{"file_name": names[n].removeprefix(f"{folder}/"), "label": GROUPS[n]} for n in numbers]
        lines = [json.dumps(row) if suffix == "jsonl" else ",".join(row.values()) for row in rows]
        write(Path("set", folder, f"metadata.{suffix}"), "" if suffix == "jsonl" else "file_name,label", lines)
    assert classes(ImageFolder("set")) == GROUPS
    assert layout == "flat" or found(ImageFolder("set")) == PUBLISHED


def test_utkface():
    images("set", [*(f"{34 + n}_{n % 2}_3_2017.jpg.chip.jpg" for n in NUMBERS), "39_1_2017.jpg.chip.jpg"])
    options = {"name_pattern": "{age}_{gender}_{race}_*", "group_column": "gender,age", "bands": {"age": [40]}}
    data = build(describe(ImageFolder("set", **options)), ImageFolder)
    with pytest.warns(UserWarning, match="such as 39_1_2017.jpg.chip.jpg, do not fit"):
        assert classes(data) == [f"gender={n % 2} & age {['under 40', '40 and over'][n // 6]}" for n in NUMBERS]


@pytest.mark.parametrize("word", ["NA", "nan", "N/A", "NULL", "None", "#N/A", "?"])
def test_rows_with_no_group_are_left_out_unless_it_is_a_real_one(word):
    path = table(groups=[*GROUPS[:2], word, word, *GROUPS[4:]])
    with pytest.warns(UserWarning, match=r"2 rows have no group .* line 4.*--data\.missing"):
        assert classes(ImageFolder(csv=path)) == GROUPS[2:]
    with pytest.warns(UserWarning, match="test split has no images"):
        assert classes(ImageFolder(csv=path, missing=[]))[2] == word


def test_a_guessed_encoding_is_said_and_can_be_overridden(capsys):
    text = Path(table(groups=["昼間", "夜間"] * 6)).read_text(encoding="utf-8")
    Path("t.csv").write_bytes(text.encode("cp932"))
    assert classes(ImageFolder(csv="t.csv"))[0] == "昼間"
    assert "is read as cp932, which gives '昼間'. --data.encoding" in capsys.readouterr().err
    Path("t.csv").write_bytes(text.replace("昼間", "день").replace("夜間", "ночь").encode("cp866"))
    assert classes(ImageFolder(csv="t.csv", encoding="cp866"))[0] == "день"
    assert "is read as" not in capsys.readouterr().err


def test_held_out_images_are_used_whole_unless_they_have_a_test_split():
    assert found(ImageFolder(csv=table(), held_out=True)) == PUBLISHED
    data = ImageFolder(csv=table("note", ["x"] * 12), held_out=True, image_size=1)
    assert found(data) == {"train": [], "val": [], "test": list(NUMBERS)}
    assert data.native_shape(64) == (1, 2, 2)


def test_only_a_copy_of_the_training_set_is_split_again(capsys):
    names = [f"{GROUPS[n]}/{n}.png" for n in NUMBERS]
    for folder, first in [("set", 0), ("other", 100)]:
        images(folder, names, first)
        write(f"{folder}/t.csv", "path,group", map(",".join, zip(names, GROUPS, strict=True)))
    shutil.copytree("set", "copy")

    def scored(trained, **given):
        stored = describe(ImageFolder(**trained))
        data = ImageFolder(**stored["init_args"] | given)
        data.compare_with_training(stored)
        return found(data)["test"]

    own = found(ImageFolder("set"))["test"]
    for trained in (
        {"root": "set"},
        {"csv": "set/t.csv"},
        {"root": "set", "csv": "set/t.csv", "group_column": "group"},
    ):
        assert scored(trained) == scored(trained, root="copy") == scored(trained, csv="copy/t.csv") == own
        for given in ({"root": "other"}, {"csv": "other/t.csv"}, {"root": "other/t.csv"}):
            assert scored(trained, **given) == (100 + np.arange(12)).tolist()
    write("few.csv", "path,group", (f"set/{names[n]},{GROUPS[n]}" for n in range(4)))
    with pytest.warns(UserWarning, match="were trained on"):
        assert scored({"root": "set"}, csv="few.csv") == [0, 1, 2, 3]
    assert scored({"root": "gone"}, root="copy") == own
    assert "--data.held_out=true scores all" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--data.name_pattern={age}_{sex}_*", "--data.group_column=sex,age", "--data.bands={age: [40]}"], 4),
        (["--data.name_pattern=*_{sex}_*", "--data.missing=[]"], 2),
        (["--data.csv=t.csv", "--data.group_column=2", "--data.split_column=3", "--data.split_values={test: 1}"], 2),
        (["--data.csv=t.csv", "--data.group_column=[2, 3]", "--data.split_column=none"], 4),
    ],
)
def test_the_flags_as_they_are_typed_train_and_are_stored(flags, expected, cli):
    names = [f"{28 + n}_{n % 2}_x.png" for n in range(24)]
    images("set", names)
    write("t.csv", "", (f"{name},{n % 2},{n // 12}" for n, name in enumerate(names)))
    small = ["--model.encoder.width=4", "--model.decoder.width=4", "--model.score_samples=8", "--data.batch_size=8"]
    cli(
        "fit",
        "--config=image_folder",
        "--data.root=set",
        "--data.image_size=8",
        "--trainer.max_steps=1",
        *small,
        *flags,
    )
    cli("test", "--ckpt_path", run := Path("checkpoints/image_folder/version_0"))
    assert len(scores(run)["classes"]) == expected
