"""Samples and their labels, as generators save them."""

import io
import json
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from torchvision.utils import make_grid

from fairswae import InputError
from fairswae.data import ImageFolder
from fairswae.evaluation import evaluate
from fairswae.evaluation.candidates.sources import open_images

NAMES = ["Cat", "dog", "émeu"]


@pytest.fixture
def images(digits):
    return digits[:3, 20:32].flatten(0, 1)


def read(source, shape=(1, 14, 14)):
    candidate = open_images(source, source)
    found = candidate.images(candidate.size, 0, shape).take(torch.arange(candidate.size))
    candidate.rest()
    return found


def test_labels_give_the_same_scores_wherever_they_are_kept(digits, images, save):
    labels = np.repeat([1, 0, 2], 12)
    names = np.array(NAMES)[labels]
    for part, name in enumerate(["DOG", "cat", "e\u0301meu"]):
        save(f"folders/rank{part % 2}/{name}", images[12 * part :][:12])
        Path("arrays", name).mkdir(parents=True)
        np.save(f"arrays/{name}/all.npy", images[12 * part :][:12])
    save("table", images)
    rows = "".join(f"{name};{row:04}.png\r\n" for row, name in enumerate(names))
    Path("table/Labels.csv").write_text(f"Label;File name\r\n{rows}\r\n", encoding="utf-16")
    np.savez("numbers.npz", images.numpy(), labels)
    np.savez("names.npz", y=names, images=images.numpy())
    np.savez("hot.npz", samples=images.numpy(), labels=np.eye(3)[labels])
    Path("beside").mkdir()
    np.save("beside/images.npy", images)
    np.save("beside/labels.npy", labels)
    sources = ["folders", "arrays", "table", "table/Labels.csv", "numbers.npz", "names.npz", "hot.npz", "beside"]
    sources += [shutil.make_archive("packed", "zip", ".", "table"), shutil.make_archive("packed", "gztar", "folders")]
    sources += [(images, torch.tensor(labels)), lambda n: zip(images.split(9), np.split(names, 4), strict=True)]
    with pytest.warns(UserWarning, match="taken as indices into 'Cat', 'dog'"):
        report = evaluate(sources, "out", real=dict(zip(NAMES, digits[:3, :20], strict=True)), features="pixels")
    assert report.failures == {}
    first = report.results[0]
    assert max(first["class_agreement"][:2]) < 0.2 < 0.7 < first["class_agreement"][2]
    for run in report.results:
        assert run["class_agreement"] == first["class_agreement"]
        assert run["matched_distances"] == pytest.approx(first["matched_distances"])


def test_labels_that_match_no_class_are_listed_beside_the_classes_but_ranks_are_no_labels(cli, images, save, real):
    for number, name in enumerate(["lion", "tiger"]):
        save(f"others/{name}", images[number::2])
        save(f"ranks/rank_{number}", images[number::2])
    options = [f"--real={real}", "--output=out", "--features=pixels"]
    assert "'lion', 'tiger' match none of the real classes '0', '1', '2'" in cli("evaluate", "others", *options).err
    assert "warning" not in cli("evaluate", "ranks", *options).err


@pytest.mark.parametrize("form", ["flat", "first", "last", "opaque", "ranks"])
def test_a_folder_of_arrays_is_read_as_the_images_that_it_holds(images, form):
    colour = images.expand(-1, 3, -1, -1)
    opaque = torch.cat([colour, torch.full_like(images, 255)], 1)
    forms = {"flat": images[:, 0], "first": colour, "last": colour.permute(0, 2, 3, 1), "opaque": opaque}
    for number, array in enumerate(forms.get(form, images.split(12))):
        path = Path("arrays", f"rank{number}/all.npy" if form == "ranks" else f"{number:02}.npy")
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, array)
    assert torch.equal(read("arrays"), images)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "xztar"])
def test_an_archive_is_read_as_its_folder_is_and_nothing_is_unpacked(images, save, kind):
    save("drawn/a", images)
    save("drawn/__MACOSX", images[:3])
    archive = shutil.make_archive("drawn", kind, "drawn")
    before = set(Path().rglob("*"))
    assert torch.equal(read(archive), images)
    assert set(Path().rglob("*")) == before


def test_a_tar_that_is_cut_between_its_files_is_refused(images, save):
    whole = Path(shutil.make_archive("whole", "tar", save("drawn", images)))
    with tarfile.open(whole) as tar:
        Path("cut.tar").write_bytes(whole.read_bytes()[: tar.getmembers()[20].offset])
    with pytest.raises(InputError, match="cut short"):
        open_images("cut.tar", "cut.tar")


def test_a_zips_names_are_read_as_utf8_without_the_flag(images, save):
    save("drawn/XXmeu", images)
    archive = Path(shutil.make_archive("drawn", "zip", "drawn"))
    archive.write_bytes(archive.read_bytes().replace(b"XXmeu", "émeu".encode()))
    assert open_images("drawn.zip", "drawn.zip").label_names == ["émeu"]


def test_numbered_batch_folders_are_no_classes_and_their_label_file_is_read(images, save, real):
    save("drawn/00000", images[:18])
    save("drawn/00001", images[18:])
    assert evaluate("drawn", "out", real=real, features="pixels").results[0]["label_shares"] is None

    labels = [[f"{row // 18:05}/{row % 18:04}.png", row // 12] for row in range(36)]
    Path("drawn/dataset.json").write_text(json.dumps({"labels": labels}))
    assert evaluate("drawn", "out", real=real, features="pixels").results[0]["label_agreement"] > 0.8
    assert [entry.group for entry in ImageFolder("drawn").listing().entries] == [str(row // 12) for row in range(36)]
    Path("drawn/dataset.json").write_text('{"labels": null}')
    with pytest.raises(InputError, match="batches, not classes"):
        ImageFolder("drawn").listing()


def test_contact_sheets_among_samples_are_left_out_and_named(images, save):
    save("drawn", images)
    Image.fromarray(make_grid(images[:16], 4).permute(1, 2, 0).numpy()).save("drawn/epoch_1.png")
    with pytest.warns(UserWarning, match="1 of its pictures, such as epoch_1.png"):
        assert torch.equal(read("drawn"), images)


def test_what_cannot_be_read_right_is_refused_with_its_cause(images, save, monkeypatch):
    save("sheets", [make_grid(images.roll(shift, 0), 6, pad_value=128) for shift in range(8)])
    for step in (100, 200):
        save(f"steps/step_{step}", images)
    Path("fours").mkdir()
    for number, four in enumerate(images[:, 0].split(4)):
        np.save(f"fours/{number}.npy", four)
    whole = Path(shutil.make_archive("holder/all", "gztar", "steps/step_100")).read_bytes()
    Path("cut.tgz").write_bytes(whole[: len(whole) // 2])
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.png", bytes(2**23))
    with tarfile.open("linked.tar", "w") as archive:
        link = tarfile.TarInfo("a.png")
        link.type, link.linkname = tarfile.SYMTYPE, str(Path("steps/step_100/0000.png").absolute())
        archive.addfile(link, io.BytesIO())
    monkeypatch.setattr("fairswae.formats.images.archives.MAX_FILE_BYTES", 2**20)
    for source, cause in [
        ("sheets", "contact sheets"),
        ("steps", "several steps of training .'step_100', 'step_200'"),
        ("fours", "or four grey ones"),
        ("holder", "the archive all.tar.gz"),
        (shutil.make_archive("arrays", "zip", "fours"), "Unpack it"),
        ("cut.tgz", "cut short"),
        ("bomb.zip", "times its size"),
        ("linked.tar", "holds no pictures"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_images(source, source)


def test_pillows_images_score_as_their_arrays_do():
    arrays, names = np.random.default_rng(0).integers(256, size=(40, 6, 5), dtype=np.uint8), ["cat", "dog"] * 10
    found = []
    for images in (torch.from_numpy(arrays)[:, None], list(map(Image.fromarray, arrays))):
        candidates = {"bare": images[:20], "asked": (images[:20], names), "drawn": lambda n, own=images: own[:n]}
        report = evaluate(candidates, "report", real=(images[20:], names), features="pixels")
        found.append([(run["w2_image"], run["label_agreement"]) for run in report.results])
    assert found[0] == found[1]
    assert [agreement is None for _, agreement in found[1]] == [True, False, True]
