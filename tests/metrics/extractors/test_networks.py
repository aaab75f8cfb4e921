import hashlib
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import scores
from PIL import Image
from torch.testing import assert_close
from torch_fidelity import feature_extractor_inceptionv3 as fidelity

from fairswae import InputError
from fairswae.data import FromDataset
from fairswae.evaluation import evaluate
from fairswae.metrics import HuggingFaceFeatures, InceptionFeatures
from fairswae.metrics.extractors import inception


@pytest.fixture(scope="module")
def random_inception(tmp_path_factory):
    """torch-fidelity's network with seeded random weights, and their file in the official layout."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fidelity, "load_state_dict_from_url", lambda *_, **__: None)
        patch.setattr(fidelity.FeatureExtractorInceptionV3, "load_state_dict", lambda *_: None)
        torch.manual_seed(0)
        network = fidelity.FeatureExtractorInceptionV3("inception-v3-compat", ["2048"])
    for layer in network.modules():
        if isinstance(layer, torch.nn.Conv2d):
            layer.weight *= 6**0.5  # keeps the signal's size through the ReLUs
    path = tmp_path_factory.mktemp("inception") / "weights.pth"
    torch.save(network.state_dict(), path)
    return network, path


def test_features_equal_torch_fidelitys_and_the_download_is_checked(random_inception, monkeypatch, served):
    network, path = random_inception
    shutil.copy(path, "inception.pth")
    with pytest.raises(InputError, match="checksum is wrong"):
        InceptionFeatures().prepare()
    monkeypatch.setattr(inception, "CHECKSUM", hashlib.sha256(path.read_bytes()).hexdigest())
    extractor, images = InceptionFeatures(), torch.randint(256, (2, 1, 28, 28), dtype=torch.uint8)
    expected = network(images.repeat(1, 3, 1, 1))[0]
    assert (expected[0] - expected[1]).abs().max() > 1e-2
    assert_close(extractor(images / 255), expected)
    assert extractor.caveat == ""


def test_the_inception_route_runs_end_to_end_and_says_that_the_weights_are_not_official(random_inception, run):
    train, test = ([(torch.rand(1, 28, 28), label) for label in labels] for labels in (range(10), (0, 0, 1, 1)))
    with pytest.warns(UserWarning) as caught:
        report = evaluate(
            run, "out", inception_weights=random_inception[1], samples=2, data=FromDataset(train, test=test)
        )
    assert report.failures == {}
    assert any("not the official" in str(warning.message) for warning in caught)
    (found,) = scores("out")
    assert (found["features"], found["distance"], found["kernel_distance"]) == ("inception", "FID", "KID")
    assert min(found["image_distances"]) > 0
    assert all("not the official" in Path("out", name).read_text("utf-8") for name in ("report.html", "table.tex"))


def test_without_inception_the_command_stops_early_and_names_both_ways_out(cli, run, served):
    result = cli("evaluate", run, run, "--output=out", fails="--inception-weights FILE")
    assert "--features pixels" in result.err
    assert "[2/2]" not in result.err
    assert not Path("out").exists()


def test_a_hugging_face_model_gives_its_own_features_under_its_own_name(cli, run, monkeypatch):
    transformers = pytest.importorskip("transformers")
    config = transformers.Dinov2Config(hidden_size=16, num_hidden_layers=1, num_attention_heads=2, image_size=28)
    model = transformers.Dinov2Model(config).eval()
    model.save_pretrained("tiny")
    crop = {"size": {"shortest_edge": 32}, "crop_size": {"height": 28, "width": 28}}
    transformers.BitImageProcessor(**crop, image_mean=[0.4] * 3, image_std=[0.2] * 3).save_pretrained("tiny")
    images = torch.randint(256, (3, 3, 28, 28), dtype=torch.uint8)
    with torch.no_grad():
        assert_close(HuggingFaceFeatures("tiny")(images), model((images / 255 - 0.4) / 0.2).pooler_output)
        small = [Image.fromarray(image.permute(1, 2, 0).numpy()).resize((42, 42), Image.BICUBIC) for image in images]
        resized = torch.from_numpy(np.stack(small)).permute(0, 3, 1, 2)
        assert_close(
            HuggingFaceFeatures("tiny@42")(images), model((resized / 255 - 0.4) / 0.2).pooler_output, atol=0.03, rtol=0
        )
    monkeypatch.setattr("fairswae.reports.gallery.save_vectors", lambda *_: b"")
    cli("evaluate", run, "--output=out", "--features=tiny@big", fails="the size after @")
    shown = cli("evaluate", run, "--output=out", "--features=tiny", "--samples=50").out
    for text in (shown, *(Path("out", name).read_text("utf-8") for name in ("report.html", "table.tex"))):
        assert "FD (tiny)" in text
        assert "FID" not in re.sub(r'"data:.*?"', "", text)
        assert "FD-DINOv2" not in text
    assert (scores("out")[0]["features"], scores("out")[0]["distance"]) == ("tiny", "FD-DINOv2")
    Image.new("L", (1, 1)).save("tiny/model.safetensors", "PNG")
    cli("evaluate", run, "--output=out", "--features=tiny", fails="cannot load the Hugging Face")


def test_a_missing_extra_names_its_install_command(cli, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    cli("evaluate", run, "--output=out", "--features=some/model", fails='pip install ".[huggingface]"')
