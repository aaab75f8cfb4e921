import os
import shutil
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import torchvision
from helpers import python, scores
from PIL import Image
from torchvision.transforms.functional import pil_to_tensor

from fairswae import InputError, load
from fairswae.data import ImageFolder
from fairswae.data.images import decoding

SPLITS = ("train", "val", "test")


def make(root, counts, size=(8, 8), mode="RGB"):
    """`counts[folder]` images of noise, each its own."""
    for folder, count in counts.items():
        Path(root, folder).mkdir(parents=True, exist_ok=True)
        for number in range(count):
            rng = np.random.default_rng([zlib.crc32(os.fsencode(folder)), number])
            image = Image.fromarray(rng.integers(256, size=(*size, 3), dtype=np.uint8)).convert(mode)
            image.save(Path(root, folder, f"{mode}{size[0]}-{number}.png"))


def ready(root="set", **options):
    data = ImageFolder(root, **{"num_workers": 0} | options)
    data.setup()
    return data


def pairs(data, split):
    return [(x.numpy().tobytes(), int(y)) for b in data.loader(split) for x, y in zip(b.images, b.labels, strict=True)]


def counts(data):
    return [data.splits[split].labels.bincount(minlength=len(data.class_names)).tolist() for split in SPLITS]


def test_split_folders_equal_torchvision():
    make("set", {f"{split}/{name}": 3 for split in ("Train", "Validation", "TEST") for name in ("cat", "Dog", "é x")})
    data = ready()
    for split, folder in zip(SPLITS, ("Train", "Validation", "TEST"), strict=True):
        reference = torchvision.datasets.ImageFolder(f"set/{folder}", pil_to_tensor)
        assert data.class_names == reference.classes
        assert pairs(data, split) == [(image.numpy().tobytes(), label) for image, label in reference]


def test_missing_and_hidden_folders_shift_no_label():
    """D3"""
    make("set", {"train/a": 4, "train/b": 4, "train/c": 4, "train/.ipynb_checkpoints": 1, "test/B": 1, "test/c": 2})
    for name in ("Thumbs.db", "train/Thumbs.db", "train/a/Thumbs.db", "train/a/._0.png", "test/.DS_Store"):
        Path("set", name).write_text("clutter")
    with pytest.warns(UserWarning, match="no images of class 'a'"):
        data = ready()
    assert data.class_names == ["a", "b", "c"]
    assert counts(data) == [[3, 3, 3], [1, 1, 1], [0, 1, 2]]


def test_a_seed_splits_unequal_classes_and_new_files_move_few_others():
    make("set", {"big": 100, "small": 3})
    with pytest.warns(UserWarning, match=r"test split has too few images of class 'small' \(1\)"):
        data, moved, other = ready(), ready(shutil.copytree("set", "moved")), ready(split_seed=1)
        make("set", {"big": 1}, mode="L")
        grown = ready()
    assert counts(data) == [[81, 1], [9, 1], [10, 1]]
    assert len({pair for split in SPLITS for pair in pairs(data, split)}) == 103
    assert pairs(data, "test") == pairs(moved, "test") != pairs(other, "test")
    assert len(set(pairs(grown, "test")) - set(pairs(data, "test"))) <= 1
    assert next(iter(data.train_dataloader())).labels.bincount().tolist() == [125, 125]


@pytest.mark.parametrize(
    ("given", "expected"),
    [("train", [8, 1, 1]), ("train val", [9, 10, 1]), ("train test", [9, 1, 10]), ("test", [0, 0, 10])],
)
def test_any_subset_of_the_splits(given, expected):
    make("set", {f"{split}/{name}": 10 for split in given.split() for name in "ab"})
    data = ready()
    assert counts(data) == [[count] * 2 for count in expected]
    if given == "test":
        with pytest.raises(InputError, match="no train split"):
            data.train_dataloader()


def test_a_class_can_be_called_train_and_numbers_sort_as_numbers():
    make("vehicles", {"car": 3, "train": 3})
    make("numbers", {"10": 3, "9/deeper": 3})
    assert ready("vehicles").class_names == ["car", "train"]
    assert ready("numbers").class_names == ["9", "10"]


@pytest.mark.parametrize(("extra", "message"), [("test", "has no class folders"), ("train", "in no class folder")])
def test_images_that_are_left_out_are_mentioned(extra, message):
    make("set", {"train/a": 3, "train/b": 3, extra: 2})
    with pytest.warns(UserWarning, match=message):
        assert counts(ready()) == [[1, 1]] * 3


@pytest.mark.parametrize(
    ("first", "second", "options", "shape"),
    [
        (((12, 20), "L"), ((12, 20), "L"), {}, (1, 12, 20)),
        (((12, 12), "L"), ((12, 12), "P"), {}, (3, 12, 12)),
        (((90, 120), "RGB"), ((150, 200), "RGBA"), {}, (3, 48, 64)),
        (((90, 120), "RGB"), ((200, 70), "L"), {}, (3, 64, 64)),
        (((9, 9), "RGB"), ((30, 7), "L"), {"image_size": (5, 6), "channels": 1}, (1, 5, 6)),
    ],
)
def test_the_shape_is_found(first, second, options, shape):
    make("set", {"a": 3}, *first)
    make("set", {"b": 3}, *second)
    data = ready(**options)
    assert data.image_shape == next(iter(data.train_dataloader())).images.shape[1:] == shape


@pytest.mark.parametrize(
    ("folders", "message"),
    [
        ({}, "root .*set does not exist"),
        ({"": 3}, "set has no class folders"),
        ({"train": 3, "test": 3}, "has no class folders"),
        ({"a": 3}, r"two classes, but .*set has only \['a'\]"),
        ({"a": 3, "b": 3, "c": 0}, "class 'c' is empty"),
        ({"a": 1, "b": 1}, "none to test on"),
        ({"train/a": 3, "train/b": 3, "test/c": 1}, "class 'c' has no training images"),
        ({"train/a": 3, "train/b": 3, "test/a": 1}, "needs two classes, but lacks 'b'"),
        ({"train/a": 3, "val/a": 3, "valid/a": 1}, "both .* are the val split"),
        ({"train/steam": 3, "car/vans": 3}, "a split or a class"),
    ],
)
def test_a_faulty_layout_is_named(folders, message):
    make("set", folders)
    with pytest.raises(InputError, match=message):
        ready()


@pytest.mark.parametrize("memory_gb", [0, 1])
def test_unreadable_images_are_named_together_before_training(memory_gb):
    make("set", {"a": 3, "b": 3})
    ready(memory_gb=memory_gb)
    for name in ("a/RGB8-1.png", "b/RGB8-2.png"):
        os.truncate(f"set/{name}", 100)
    with pytest.raises(InputError, match=r"a/RGB8-1\.png.*\n.*b/RGB8-2\.png"):
        ready(memory_gb=memory_gb)


@pytest.mark.parametrize(
    ("size", "image_size", "said"), [((80, 160), None, 1), ((80, 160), 32, 0), ((64, 64), None, 0)]
)
def test_a_note_says_when_the_default_size_shrinks_the_images(capsys, size, image_size, said):
    make("images", {"a": 3, "b": 3}, size)
    ImageFolder("images", image_size=image_size).setup()
    notes = capsys.readouterr().err
    assert notes.count("shrunk") == said
    assert notes.count("160 × 80 pixels to 64 × 32. To train at another size, pass --data.image_size") == said


def test_the_cache_is_used_until_a_file_or_a_setting_changes(monkeypatch):
    make("set", {"a": 3, "b": 3})
    before = ready().digest("test")
    with monkeypatch.context() as patch:
        patch.setattr(decoding, "each_file", None)
        assert ready().digest("test") == before
    entries = set(Path(".cache/images").iterdir())
    for entry in entries:
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    assert ready().digest("test") == before
    for path in Path("set/a").iterdir():
        Image.new("RGB", (8, 8)).save(path)
    assert pairs(ready(), "test")[0] == (bytes(192), 0)
    assert set(Path(".cache/images").iterdir()) == entries
    assert ready(image_size=4).image_shape == (3, 4, 4)


def test_a_cache_that_cannot_be_written_is_only_a_warning():
    make("set", {"a": 3, "b": 3})
    Path(".cache").touch()
    with pytest.warns(UserWarning, match="without a cache"):
        assert counts(ready()) == [[1, 1]] * 3


def test_many_can_set_up_at_once():
    make("set", {"a": 10, "b": 10}, (100, 100))
    with ThreadPoolExecutor(4) as pool:
        digests = set(pool.map(lambda _: ready().digest("train"), range(4)))
    assert digests == {ready(memory_gb=0).digest("train")}
    assert len(list(Path(".cache/images").iterdir())) == 3


def test_more_classes_than_a_batch_holds_take_turns():
    make("set", {str(label): 3 for label in range(20)})
    loader = ready(batch_size=32).train_dataloader()
    batches = [batch for _ in range(5) for batch in loader]
    assert {tuple(batch.labels.unique(return_counts=True)[1].tolist()) for batch in batches} == {(8, 8, 8, 8)}
    assert len(torch.cat([batch.labels for batch in batches]).unique()) == 20


def test_streaming_through_spawned_workers_gives_the_same_batches():
    make("set", {"a": 12, "é": 12})
    script = """
import multiprocessing, torch
from fairswae.data import ImageFolder
multiprocessing.set_start_method("spawn")
held = ImageFolder("set", batch_size=4).train_dataloader()
streamed = ImageFolder("set", batch_size=4, memory_gb=0, num_workers=1).train_dataloader()
print([torch.equal(a.images, b.images) for a, b in zip(held, streamed)], len(multiprocessing.active_children()))
"""
    result = python("-c", script)
    assert result.stdout.strip() == f"{[True] * 5} 1", result.stderr


def test_fit_then_test_from_the_checkpoint(cli, monkeypatch):
    make("my images", {"cat": 12, "café $x^$": 20}, (12, 12))
    make("my images", {"cat": 8}, (30, 30), "L")
    small = ["--model.encoder.width=4", "--model.decoder.width=4", "--model.score_samples=20", "--data.batch_size=8"]
    cli("fit", "--config=image_folder", *small, fails="--data.root=DIR")
    cli("fit", "--config=image_folder", *small, "--data.root=my images", "--trainer.max_steps=2")
    run = Path("checkpoints/image_folder/version_0").absolute()
    fitted = scores(run)
    assert load(run / "last.ckpt").image_shape == (3, 12, 12)
    (run / "metrics.json").unlink()
    monkeypatch.chdir("checkpoints")
    cli("test", "--ckpt_path", run)
    assert scores(run) == fitted
    assert fitted["classes"] == ["café $x^$", "cat"]
    make("other", {"test/cat": 3, "test/café $x^$": 4}, (20, 30), "L")
    cli("test", "--ckpt_path", run, "--data.root=other")
    assert scores(run)["images"] == 7


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a/1.dcm", "in DICOM. Convert"),
        ("a/IM0001", "without an extension"),
        ("a/1.2.840.113", "without an extension"),
        ("a/head.nii.gz", "medical volumes"),
        ("shard-000.tar", "archives or shards. Unpack"),
        ("train-0.parquet", "stored inside"),
    ],
)
def test_a_folder_of_files_that_are_not_read_is_refused_with_their_kind(name, cause):
    Path("set", name).parent.mkdir(parents=True)
    Path("set", name).write_bytes(b"content")
    with pytest.raises(InputError, match=f"has no images, but 1 file, {name}, .*{cause}"):
        ready()


def test_images_without_an_extension_are_not_left_out_in_silence():
    make("set", {"a": 12, "b": 12})
    for label in "ab":
        Path(f"set/{label}/RGB8-0.png").rename(f"set/{label}/scan")
    Path("set/a/notes.txt").write_text("no image")
    with pytest.warns(UserWarning, match="left out of .*: 2 files, such as a/scan, without an extension"):
        assert sum(map(len, ready().splits.values())) == 22


def test_images_inside_parquet_are_refused_without_their_bytes():
    cells = [{"bytes": b"\x89PNG", "path": f"{number}.png"} for number in range(4)]
    pd.DataFrame({"image": cells, "label": [0, 1, 0, 1]}).to_parquet("train.parquet")
    with pytest.raises(InputError, match=r"stored inside it, in 'image'\. Save each") as caught:
        ready("train.parquet")
    assert "x89" not in str(caught.value)


@pytest.mark.parametrize("memory_gb", [0, 1])
@pytest.mark.parametrize(("bits", "is_dark"), [(12, True), (14, True), (16, False)])
def test_a_set_that_uses_few_of_its_sixteen_bits_is_called_nearly_black(bits, is_dark, memory_gb, recwarn):
    rng = np.random.default_rng(0)
    for number in range(24):
        Path(f"set/{number % 2}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(rng.integers(2**bits, size=(8, 8), dtype=np.uint16)).save(f"set/{number % 2}/{number}.png")
    ready(memory_gb=memory_gb)
    assert any("nearly black" in str(warning.message) for warning in recwarn) == is_dark
