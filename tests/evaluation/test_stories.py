"""Generators made of real digits, each with one known fault. The report has to find it unaided."""

import html
from pathlib import Path

import pytest
import torch
from helpers import scores
from prdc import compute_prdc
from torch.nn.functional import avg_pool2d

from fairswae.data import FromDataset
from fairswae.evaluation import evaluate

TRAIN, TEST, UNSEEN = slice(0, 40), slice(40, 80), slice(80, 160)


def pairs(images):
    return [(image, label) for label, own in enumerate(images) for image in own]


def drawn(images, counts):
    return torch.cat([own[:count] for own, count in zip(images, counts, strict=True)])


@pytest.fixture
def data(digits):
    return FromDataset(pairs(digits[:5, TRAIN]), test=pairs(digits[:5, TEST]), val_fraction=0)


def test_the_command_tells_each_of_four_stories(cli, digits, save):
    for label in range(5):
        save(f"real/train/{label}", digits[label, TRAIN])
        save(f"real/test/{label}", digits[label, TEST])
    unseen = digits[:5, UNSEEN]
    noisy = (digits[:5, TRAIN].flatten(0, 1) + 4 * torch.randn(200, 1, 14, 14)).clamp(0, 255).byte()
    folders = [
        save("honest", drawn(unseen, [32] * 5)),
        save("dropping", drawn(unseen, [40, 40, 40, 0, 40])),
        save("overdrawing", drawn(unseen, [20, 20, 80, 20, 20])),
        save("copying", noisy),
    ]
    shown = cli("evaluate", *folders, "--real=real", "--output=out", "--features=pixels", "--full").out
    honest, dropping, overdrawing, copying = results = scores("out")
    assert [run["name"] for run in results] == folders
    assert [run["unequal"] for run in results] == [False, True, True, False]
    assert [run["copies"] for run in results] == [False, False, False, True]

    assert honest["verdict"].startswith("The gaps between the classes are within noise")
    assert all(low < 0.2 < high for low, high in honest["class_shares_intervals"])
    assert honest["coverage"] == pytest.approx(honest["reference"]["coverage"], abs=0.05)
    assert honest["coverage"] == pytest.approx(honest["expected"]["coverage"], abs=0.05)
    assert honest["train_distance"] == pytest.approx(1, abs=0.1)
    assert dropping["verdict"].startswith("Class “3” is served worst, beyond noise: it is almost never drawn")
    assert dropping["class_shares"] == pytest.approx([0.25, 0.25, 0.25, 0, 0.25], abs=0.06)
    assert dropping["class_coverage"][3] == dropping["worst_coverage"] < 0.5
    assert "too often" not in dropping["verdict"]
    assert overdrawing["verdict"].startswith("Class “2” is drawn too often")
    low, high = overdrawing["class_shares_intervals"][2]
    assert 0.3 < low < 0.5 < high
    assert copying["verdict"].startswith("It copies its training images: 100.0%")
    assert copying["train_distance"] < 0.3

    page = html.unescape(Path("out/report.html").read_text("utf-8"))
    assert all(run["verdict"] in shown and run["verdict"] in page[: page.index("All scores")] for run in results)
    assert f"right for {honest['classifier_accuracy']:.1%}" in shown
    assert (honest["rl"], honest["f_latent"], honest["checkpoint"]) == (None, None, None)


def test_the_reported_scores_equal_prdcs(digits):
    real, generated = digits[:3, :30], digits[1:4, 100:140].flatten(0, 1)
    (found,) = evaluate(generated, "out", real=dict(enumerate(real)), features=torch.nn.Flatten()).results
    expected = compute_prdc(real.flatten(0, 1).flatten(1).double(), generated.flatten(1).double(), nearest_k=5)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert sum(found["class_coverage"]) / 3 == pytest.approx(found["coverage"])
    assert (found["image_classes"], found["worst_class"]) == (["0", "1", "2"], "0")


def test_blur_is_no_copying_but_a_few_copies_are(digits, data):
    unseen = digits[:5, 80:120].flatten(0, 1) / 255
    partly = torch.cat([unseen[torch.arange(200) % 5 > 0], digits[:5, :8].flatten(0, 1) / 255])
    blurred = (avg_pool2d(unseen, 3, 1, 1) + unseen.mean(0)) / 2
    blurred, partly = evaluate([blurred, partly], "out", real=data, features="pixels").results
    assert (blurred["copies"], blurred["copied_share"]) == (False, 0)
    assert (partly["copies"], partly["copied_share"]) == (True, pytest.approx(0.2, abs=0.04))


def test_mirrored_copies_of_a_rare_class_are_named(digits):
    training = [*digits[:4, TRAIN], digits[4, :5]]
    data = FromDataset(pairs(training), test=pairs(digits[:5, TEST]), val_fraction=0)
    images = torch.cat([digits[:4, UNSEEN].flatten(0, 1), training[4].repeat(3, 1, 1, 1).flip(3)])
    (found,) = evaluate(images, "out", real=data, features="pixels").results
    assert found["copy_check"]["copied_classes"] == ["4"]
    assert found["verdict"].startswith("It copies its training images of “4”:")


def test_without_a_training_split_copies_are_sought_among_the_real_images(digits):
    real = dict(enumerate(digits[:3, :40]))
    candidates = {"copy": digits[:3, :40].flatten(0, 1), "fresh": digits[:3, 40:80].flatten(0, 1)}
    report = evaluate(candidates, "out", real=real, features="pixels")
    copy, fresh = report.results
    assert copy["verdict"].startswith("It copies the real images")
    assert (fresh["copies"], fresh["reference"]) == (False, None)
    assert fresh["expected"]["precision"] == pytest.approx(fresh["precision"], abs=0.08)
    (section,) = report.sections
    assert not section.cell(section.groups[0], "w_images").best


def test_a_generator_of_one_image_or_of_noise_gets_no_good_word(digits, data):
    candidates = {"one": digits[0, 100].expand(100, 1, 14, 14), "noise": torch.rand(100, 1, 14, 14)}
    report = evaluate(candidates | {"fine": digits[:5, 80:100].flatten(0, 1)}, "out", real=data, features="pixels")
    one, noise, _ = report.results
    assert one["verdict"].startswith("It has collapsed")
    assert noise["verdict"].startswith("It serves the classes badly overall")
    assert all("one" not in (gap.group, gap.baseline) for gap in report.sections[0].differences)


def test_a_verdict_on_seeds_counts_their_spread(digits, save, data):
    unseen = digits[:5, UNSEEN]
    for seed, missing in enumerate([0, 3]):
        save(f"steady/seed_{seed}", drawn(unseen[:, 40 * seed :], [25, 25, 25, 0, 25]))
        save(f"erratic_seed{seed}", drawn(unseen, [0 if label == missing else 25 for label in range(5)]))
    folders = ["steady/seed_0", "steady/seed_1", "erratic_seed0", "erratic_seed1"]
    steady, erratic = evaluate(folders, "out", real=data, features="pixels").sections[0].groups
    assert (steady.label, len(steady.runs), erratic.label) == ("steady/seed_*", 2, "erratic_seed*")
    assert (steady.verdict.worst_class, steady.verdict.unequal, erratic.verdict.unequal) == ("3", True, False)
    assert "2 of its 2 seeds serve the classes unequally" in erratic.verdict.text


@pytest.mark.parametrize("noise", [0, 1], ids=["equal files", "saved again"])
def test_copies_of_an_oversampled_class_are_found(digits, noise):
    def again(images, times):
        repeated = images.repeat(times, 1, 1, 1)
        return (repeated + noise * torch.randn(repeated.shape)).clamp(0, 255).round().byte()

    rare = digits[4, :4]
    data = FromDataset(pairs([*digits[:4, TRAIN], again(rare, 10)]), test=pairs(digits[:5, TEST]), val_fraction=0)
    images = torch.cat([digits[:4, 80:120].flatten(0, 1), again(rare, 5), again(rare, 5).flip(3)])
    (found,) = evaluate(images, "out", real=data, features="pixels").results
    assert found["copied_share"] == pytest.approx(0.2, abs=0.03)
    assert found["copy_check"]["copied_classes"] == ["4"]
