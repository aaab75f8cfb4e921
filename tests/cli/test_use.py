import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn
from torch.testing import assert_close

from fairswae import FairSWAE, InputError, load
from fairswae.autoencoder.inference.export import export_onnx
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def conditional(run):
    """A checkpoint whose untrained decoder is given the label."""
    names = ["Cat", "../dog", "=1+1"]
    networks = SmallEncoder([2], 8, 1), FourierDecoder(8, 1, conditional=True)
    model = FairSWAE(*networks, flow_steps=2, image_shape=(3, 6, 4), class_names=names)
    model.flow.fit(torch.randn(200, 2), torch.rand(200, 2))
    checkpoint = torch.load(run / "last.ckpt", weights_only=True) | {"state_dict": model.state_dict()}
    checkpoint["fairswae"]["model"] = model.spec()
    torch.save(checkpoint, "conditional.ckpt")
    return "conditional.ckpt"


def test_a_grid_and_a_folder_hold_the_same_images_and_the_seed_decides_them(cli, run):
    cli("sample", run, "--output=grid.PNG", "--samples=60", "--columns=30")
    Path("other").mkdir()
    for folder, seed in (("new/images", 0), ("other", 1)):
        cli("sample", run, "--output", folder, "--samples=60", f"--seed={seed}")
        assert sorted(path.name for path in Path(folder).iterdir()) == [f"{index:06}.png" for index in range(60)]
    last, other = (np.asarray(Image.open(f"{folder}/000059.png")) for folder in ("new/images", "other"))
    assert np.array_equal(np.asarray(Image.open("grid.PNG"))[-29:-1, -29:-1, 0], last)
    assert not np.array_equal(last, other)


def test_a_label_given_decoder_takes_the_classes_in_turn_or_the_one_asked_for(cli, conditional):
    cli("sample", conditional, "--output=all", "--samples=4")
    cli("sample", conditional, "--output=cats", "--samples=4", "--label=cat")
    assert [row[1] for row in table("all/labels.csv")] == ["label", "Cat", "../dog", "'=1+1", "Cat"]
    same = [Path(f"all/{n:06}.png").read_bytes() == Path(f"cats/{n:06}.png").read_bytes() for n in range(4)]
    assert same == [True, False, False, True]
    cli("sample", conditional, "--output=x.png", "--label=cow", fails="there is no class 'cow'")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--output=runs"], "is in use"),
        (["--output=a.png", "--label=3"], "needs a decoder that was given the label"),
        (["--output=a.png", "--samples=900000"], "Give a folder"),
        (["--output=a", "--samples=99999999999"], "past the limit"),
    ],
)
def test_sample_refuses_and_writes_nothing(cli, run, options, message):
    cli("sample", run, *options, fails=message)
    assert [path.name for path in Path().iterdir()] == ["runs"]


def pixels(path):
    return torch.from_numpy(np.array(Image.open(path))).permute(2, 0, 1) / 255


def photos(*paths):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(torch.randint(256, (6, 4, 3), dtype=torch.uint8).numpy()).save(path)
    return torch.stack([pixels(path) for path in paths])


def test_a_reconstruction_takes_its_label_from_the_flag_the_folder_or_the_best_fit(cli, conditional):
    images, model = photos("photos/CAT/a.png", "photos/unsorted/b.png"), load(conditional)
    copies = torch.stack([model.decode(model.encode(images), [label] * 2) for label in range(3)])
    best = (copies[:, 1] - images[1]).abs().mean((1, 2, 3)).argmin()
    assert "rebuilds it best" in cli("reconstruct", conditional, "photos", "--output=found").err
    cli("reconstruct", conditional, "photos", "--output=given", "--label==1+1")
    for folder, index, label in [("found", 0, 0), ("found", 1, best), ("given", 0, 2), ("given", 1, 2)]:
        wanted = torch.cat([images[index], copies[label, index]], 2)
        assert_close(pixels(f"{folder}/{index:06}.png"), wanted, rtol=0, atol=0.51 / 255)
    assert table("found/sources.csv")[1:] == [
        ["000000.png", "photos/CAT/a.png"],
        ["000001.png", "photos/unsorted/b.png"],
    ]
    cli("reconstruct", conditional, "photos", "--output=photos/CAT/a.png", fails="one of the images")
    cli("reconstruct", conditional, "absent", "--output=pairs.png", fails="no folder or image absent")


def test_a_walk_goes_in_even_steps_from_one_reconstruction_to_the_other(cli, conditional):
    images, model = photos("Cat/a.png", "Cat/b.png"), load(conditional)
    cli("sample", conditional, "--between", "Cat/a.png", "Cat/b.png", "--samples=3", "--output=walk")
    first, last = model.encode(images)
    wanted = model.decode(torch.stack([first, (first + last) / 2, last]), [0] * 3)
    assert_close(torch.stack([pixels(f"walk/{index:06}.png") for index in range(3)]), wanted, rtol=0, atol=0.51 / 255)
    cli("sample", conditional, "--between", "Cat/a.png", "Cat", "--output=walk.png", fails="no image Cat")
    cli("sample", conditional, "--between", "Cat/a.png", "Cat/b.png", "--output=Cat/a.png", fails="would overwrite")


def test_codes_equal_the_models_and_follow_their_paths(cli, run, monkeypatch):
    monkeypatch.setattr("fairswae.autoencoder.domain.BATCH", 2)
    paths = ["my images/a, é.PNG", "my images/sub/b.bmp", "./=1+1.png"]
    Path("my images/sub").mkdir(parents=True)
    Path("my images/notes.txt").touch()
    images = torch.randint(256, (3, 1, 28, 28), dtype=torch.uint8)
    for path, image in zip(paths, images, strict=True):
        Image.fromarray(image[0].numpy()).convert("RGB").save(path)
    for output in ("codes.CSV", "codes.npy"):
        cli("encode", run, "my images", "=1+1.png", "--output", output)
    header, *rows = table("codes.CSV")
    assert header == ["path", "z0", "z1"]
    assert [row[0] for row in rows] == [row[0] for row in table("codes.paths.csv")[1:]] == paths
    assert_close(torch.from_numpy(np.load("codes.npy")), load(run).encode(images / 255))
    assert np.array_equal(np.array([row[1:] for row in rows], np.float32), np.load("codes.npy"))

    Path("my images/broken.jpg").write_text("no image")
    cli("encode", run, "my images", "--output=codes.CSV", fails="broken.jpg")
    assert table("codes.CSV") == [header, *rows]
    cli("encode", run, "absent", "--output=codes.csv", fails="no folder or image")
    cli("encode", run, "my images", "--output=codes.txt", fails=".csv or .npy")


def assert_exported_like_torch(model, folder):
    runtime = pytest.importorskip("onnxruntime")
    encoder, decoder = (runtime.InferenceSession(f"{folder}/{name}.onnx") for name in ("encoder", "decoder"))
    assert json.loads(decoder.get_modelmeta().custom_metadata_map["class_names"]) == model.class_names
    assert b"networks/" not in Path(folder, "encoder.onnx").read_bytes()
    for count in (1, 7):
        images, labels = torch.rand(count, *model.image_shape), torch.arange(count) % len(model.class_names)
        (codes,) = encoder.run(["codes"], {"images": images.numpy()})
        inputs = {"codes": codes} | ({"labels": labels.numpy()} if model.conditional else {})
        (copies,) = decoder.run(["images"], inputs)
        assert_close(torch.from_numpy(codes), model.encode(images), atol=1e-5, rtol=1e-4)
        assert_close(torch.from_numpy(copies), model.decode(codes, labels), atol=1e-5, rtol=1e-4)


def test_exported_models_match_torch_at_any_batch_size(cli, conditional):
    pytest.importorskip("onnxscript")
    assert cli("export", conditional, "--output=onnx").err == ""
    assert_exported_like_torch(load(conditional), "onnx")


class Counting(nn.Module):
    def forward(self, images):
        return images.reshape(len(images), 4)[:, :2]


def test_a_network_that_fixes_the_batch_size_is_refused():
    pytest.importorskip("onnxscript")
    with pytest.raises(InputError, match="encoder"):
        export_onnx(FairSWAE(Counting(), image_shape=(1, 2, 2), class_names="ab"), "onnx")
    assert not Path("onnx").exists()


def test_export_without_its_extra_names_the_install_command(cli, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    cli("export", run, "--output=onnx", fails='pip install ".[onnx]"')
