"""Folders, batches, tensors, functions and checkpoints, alone and mixed."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import TINY, scores
from PIL import Image
from torch.nn.functional import interpolate

import fairswae
from fairswae import InputError
from fairswae.evaluation import evaluate
from fairswae.evaluation.candidates.sources import open_images

QUICK = ["--output=out", "--features=pixels"]


@pytest.fixture
def images(digits):
    return digits[:3, 20:40].flatten(0, 1)


def notes(report):
    return " ".join(note for section in report.sections for note in section.notes)


def test_every_form_of_the_same_images_is_read_alike(images, save):
    images = torch.cat([images, 255 - images, images.flip(3)], 1)[:, :, :, 1:]
    first, last = images.numpy(), images.permute(0, 2, 3, 1).numpy()
    np.save("first.npy", first)
    np.save("last.npy", last.astype(">i4"))
    np.save("floats.npy", np.asfortranarray(first / 255))
    np.savez("labelled.npz", last, np.arange(60))
    np.savez_compressed("named.npz", codes=np.zeros((60, 4, 4)), images=first)
    Path("parts").mkdir()
    np.save("parts/a.npy", last[:25])
    np.savez("parts/b.npz", np.concatenate([last, np.full_like(last[..., :1], 255)], 3)[25:])
    np.save("parts/labels.npy", np.arange(60))
    save("pictures/a", images[:10])
    save("pictures/b", images[10:])
    Path("pictures/notes.txt").write_text("seed 1")
    sources = ["first.npy", "last.npy", "floats.npy", "labelled.npz", "named.npz", "parts", images, images / 255, last]
    rows = torch.tensor([30, 3, 39, 3, 11])
    for shape in ((3, 14, 13), (1, 8, 8)):
        expected = open_images("pictures", "pictures").images(40, 0, shape).take(rows)
        for source in sources:
            candidate = open_images("a source", source)
            found = candidate.images(40, 0, shape).take(rows)
            candidate.rest()
            assert torch.equal(found if found.dtype == torch.uint8 else found.mul(255).round().byte(), expected)


def test_a_function_is_asked_once_and_may_yield_batches(images, real):
    asked = []
    candidates = {
        "tensor": images,
        "function": lambda n: asked.append(n) or images[:n] / 255,
        "batches": lambda n: iter(images.split(7)),
        "short": lambda n: images[:9],
    }
    report = evaluate(candidates, "out", real=real, features="pixels")
    assert asked == [60]
    assert [run["name"] for run in report.results] == ["tensor", "function", "batches"]
    assert len({run["w_images"] for run in report.results}) == 1
    assert "asked for 60 images but drew 9" in str(report.failures["short"])


def test_a_folder_of_samples_scores_as_its_checkpoint_does_but_for_the_codes(cli, run):
    cli("sample", run, "--output=drawn", "--samples=60")
    shown = cli("evaluate", "drawn", run, *QUICK, "--samples=80").out
    folder, model = scores("out")
    assert (folder["samples"], model["samples"], model["sampler"]) == (60, 60, "prior")
    assert folder["image_distances"] == pytest.approx(model["image_distances"], rel=2e-3)
    assert (folder["rl"], folder["latent_distances"], model["rl"] > 0) == (None, None, True)
    assert "as many as drawn has" in shown


def test_counts_and_sizes_are_evened_out_and_the_report_says_how(digits, save, real):
    save("large", interpolate(digits[:3, 20:60].flatten(0, 1), scale_factor=2).expand(-1, 3, -1, -1))
    save("small", digits[:3, 60:80].flatten(0, 1)[..., ::2, ::2])
    report = evaluate(["large", "small"], "out", real=real, features="pixels")
    assert [(run["samples"], run["image_shape"]) for run in report.results] == [(60, [1, 7, 7])] * 2
    assert min(report.results[0]["class_shares"]) > 0.2, "files sorted by class must be chosen at random"
    for words in ("scored on 60 images", "at random from large (120)", "at 7 × 7 grey", "large (28 × 28 colour)"):
        assert words in notes(report)


def test_a_tiny_set_is_scored_apart_and_one_that_fails_late_limits_nothing(digits, save, real):
    save("broken", digits[0, 20:60, :, :7, :7])
    Path("broken/0003.png").write_bytes(Path("broken/0003.png").read_bytes()[:50])
    candidates = {"many": digits[:3, 20:60].flatten(0, 1), "broken": "broken", "few": digits[0, 100:108]}
    report = evaluate(candidates, "out", real=real, features="pixels")
    assert [(run["samples"], run["image_shape"]) for run in report.results] == [(120, [1, 14, 14]), (8, [1, 14, 14])]
    assert len(report.sections) == 2
    assert "few has too few images (8)" in notes(report)
    assert "0003.png" in str(report.failures["broken"])


def test_bad_candidates_are_named_and_the_good_one_is_still_reported(cli, images, save, real):
    Path("empty").mkdir()
    Path(save("unreadable", images), "0007.png").write_text("no image")
    save("few", images[:5])
    np.save(Path(save("both", images), "more.npy"), images.numpy())
    Path(save("stray", images), "best.ckpt").touch()
    shutil.copytree(save("deleted", images), "nested/a/b/c/d")
    for name in ("deleted/latent.png", "deleted/config.yaml", "nested/a/b/c/d/last.ckpt"):
        Path(name).touch()
    arrays = {"signed": images / 127.5 - 1, "levels": images.float(), "nan": images / 0.0, "deep": images.int() * 257}
    arrays |= {"binary": (images > 0).byte(), "flat": images.flatten(1), "one": torch.rand(14, 14, 3)}
    for name, array in arrays.items():
        np.save(name, array.numpy())
    np.save("objects", np.full((8, 2, 2), None))
    np.savez("statistics", mu=np.zeros(4), sigma=np.eye(4))
    np.savez("two", real=images.numpy(), fake=images.numpy())
    Path("cut.npy").write_bytes(Path("signed.npy").read_bytes()[:900])
    Path("text.npz").write_text("no archive")
    causes = {
        "empty": "holds no images",
        "unreadable": "0007.png",
        "few": "too few for each to have 5 neighbours",
        "both": "holds both",
        "stray": "best.ckpt",
        "deleted": "pictures of a training run",
        "nested": "last.ckpt",
        "absent": "there is no",
        "few/0001.png": "is one picture",
        "signed.npy": "(x + 1) / 2",
        "levels.npy": "x / 255",
        "nan.npy": "NaN",
        "deep.npy": "from 0 to 255",
        "binary.npy": "from 0 to 1,",
        "flat.npy": "has shape (60, 196)",
        "one.npy": "one colour image",
        "objects.npy": "not numbers",
        "statistics.npz": "no batch of images",
        "two.npz": "several arrays",
        "cut.npy": "cut short",
        "text.npz": "damaged",
    }
    result = cli("evaluate", *causes, save("good", images), f"--real={real}", *QUICK, fails="error")
    errors = [line for line in result.err.splitlines() if line.startswith("error")]
    for line, (name, cause) in zip(errors, causes.items(), strict=True):
        assert name in line
        assert cause in line
    assert [(run["name"], run["samples"]) for run in scores("out")] == [("good", 60)]


def test_bad_real_images_end_the_evaluation_with_one_error(cli, images, save):
    save("single/cat", images[:10])
    for name in "ab":
        save(f"few/{name}", images[:2])
    good = save("good", images)
    for place, cause in [
        ("single", "two classes"),
        ("few", "neighbours"),
        ("x", "no folder"),
    ]:
        error = cli("evaluate", good, good, f"--real={place}", *QUICK, fails=cause).err
        assert (error.count("error:"), place in error) == (1, True)
    cli("evaluate", good, *QUICK, fails="add --real")
    cli("evaluate", good, "--real=few", "--data=MNIST", *QUICK, fails="give one of them")
    with pytest.raises(InputError, match="as many labels"):
        evaluate(good, "out", real=(images, [0, 1]), features="pixels")
    assert not Path("out").exists()


@pytest.mark.parametrize("option", ["--real=unseen.csv", "--data.csv=unseen.csv"])
def test_a_table_of_held_out_images_is_scored_whole(cli, digits, save, real, option):
    cli("fit", *TINY, "--data=ImageFolder", f"--data.root={real}", "--data.batch_size=12")
    for label in (0, 2):
        save(f"unseen/{label}", digits[label, 100:130])
    rows = [f"{path.as_posix()},{path.parent.name}" for path in Path("unseen").glob("*/*")]
    Path("unseen.csv").write_text("\n".join(["path,group", *rows]))
    cli("evaluate", "checkpoints", option, *QUICK, "--samples=60")
    (found,) = scores("out")
    assert (found["images"], found["classes"], found["image_counts"]) == (60, ["0", "2"], [30, 30])


def test_a_checkpoint_is_audited_by_other_classes_at_its_own_size(run, digits):
    large = interpolate(digits[:2, :10].flatten(0, 1), scale_factor=4)
    report = evaluate(
        [run, fairswae.load(run)], "out", real=(large, ["round"] * 10 + ["thin"] * 10), features="pixels", samples=30
    )
    stored, loaded = report.results
    assert (stored["image_shape"], stored["rl"], stored["image_classes"]) == ([1, 28, 28], None, ["round", "thin"])
    assert loaded["w_images"] == pytest.approx(stored["w_images"])
    assert "trained on other classes" in notes(report)


@pytest.mark.filterwarnings("ignore:class .* has only")
def test_a_rare_class_gets_no_distance_and_is_named_and_the_others_keep_their_size(cli, digits, save):
    for label, count in enumerate([30, 30, 2]):
        save(f"set/train/{label}", digits[label, :count])
        save(f"set/test/{label}", digits[label, 40 : 40 + count])
    result = cli("fit", *TINY, "--data=ImageFolder", "--data.root=set", "--data.batch_size=12")
    fitted = scores("checkpoints/quickstart/version_0")
    assert (fitted["classes"], fitted["latent_counts"], fitted["left_out_classes"]) == (["0", "1"], [30, 30], ["2"])
    assert "'2' (2)" in result.err
    (rare,) = fitted["left_out_errors"]
    assert np.average([*fitted["class_rl"], rare], weights=[30, 30, 2]) == pytest.approx(fitted["rl"])
    assert f"Class '2' is too rare for F and W. Its reconstruction error is {rare:.4g}" in result.out
    assert "“2”: it has 2 real images beside 30" in cli("evaluate", "checkpoints", *QUICK, "--samples=60").out
    (found,) = scores("out")
    assert (found["image_counts"], found["left_out_image_classes"]) == ([30, 30, 2], ["2"])
    assert found["image_distances"][2] is None

    shutil.rmtree("set/test/1")
    assert "f_latent" not in cli("test", "--ckpt_path=checkpoints/quickstart/version_0").out
    assert scores("checkpoints/quickstart/version_0")["f_latent"] is None
    cli("evaluate", "checkpoints", *QUICK)
    assert (scores("out")[0]["f_images"], list(scores("out")[0]["missing"])) == (None, ["2", "1"])


def test_the_plain_prior_is_scored_on_request_and_each_row_names_its_sampler(cli, run):
    cli("fit", *TINY, "--trainer.max_steps=30", "--model.sampler=ClassMixture", "--name=mixed")
    shown = cli("evaluate", "checkpoints/mixed", run, *QUICK, "--samples=40", "--sampler=both").out
    own, plain, _ = results = scores("out")
    assert [found["sampler"] for found in results] == ["ClassMixture", "prior", "prior"]
    assert (own["group"], plain["group"], own["rl"]) == ("mixed", "mixed (plain prior)", plain["rl"])
    assert "drew the codes of mixed." in shown
    model = fairswae.load("checkpoints/mixed/version_0")
    model.sampler = None
    (expected,) = evaluate(model, "out", real=fairswae.data.Digits(), features="pixels", samples=40).results
    assert own["w_images"] != plain["w_images"] == pytest.approx(expected["w_images"])


def test_a_folder_and_an_archive_stream(real):
    Path("many").mkdir()
    for number in range(200):
        Image.new("RGB", (256, 256), (number, 0, 0)).save(f"many/{number}.jpg")
    np.savez_compressed("many.npz", np.full((200, 256, 256, 3), 9, np.uint8))
    for source in ("many", "many.npz"):
        tracemalloc.start()
        chunks = open_images(source, source).images(200, 0, (3, 256, 256)).chunks()
        count, peak = sum(map(len, chunks)), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == 200
        assert peak < 0.7 * 200 * 256 * 256 * 3
