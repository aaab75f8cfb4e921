"""What would go wrong only on a real GPU, tested by what is asked of torch."""

import ast
from types import SimpleNamespace

import pytest
import torch
import yaml
from helpers import ROOT, TINY
from torch.utils._python_dispatch import TorchDispatchMode
from torch_fidelity.feature_extractor_inceptionv3 import URL_INCEPTION_V3

from fairswae import FairSWAE
from fairswae._support.precision import tf32
from fairswae.autoencoder import ClassMixture, export_torch
from fairswae.autoencoder.jitter import jittered
from fairswae.autoencoder.networks import FourierDecoder, SmallEncoder
from fairswae.data import Digits
from fairswae.metrics.extractors.inception import URL


def test_jitter_waits_for_its_copy_on_a_device_that_may_read_freed_memory():
    class Copies(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, arguments=(), options=None):
            if operation is torch.ops.aten._to_copy.default and arguments[0].is_cpu:
                waited.append(not options.get("non_blocking"))
            return operation(*arguments, **(options or {}))

    waited = []
    with Copies():
        jittered(torch.empty(3, 1, 4, 4, device="meta"), 0.1, 3, seed=0)
    assert waited
    assert all(waited)


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="an older torch has one kind of switch")
@pytest.mark.parametrize("switch", ["older", "newer"])
def test_tf32_is_off_in_the_block_and_back_after_it_whichever_switch_the_user_set(switch):
    backends = torch.backends
    kinds = [backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn, backends.mkldnn.matmul]
    with tf32(allowed=False):  # which puts all back for the other tests
        if switch == "older":
            torch.set_float32_matmul_precision("medium")
        else:
            backends.cuda.matmul.fp32_precision = backends.cudnn.conv.fp32_precision = "tf32"
        before = [kind.fp32_precision for kind in kinds]
        with tf32(allowed=False):
            assert {kind.fp32_precision for kind in kinds} == {"ieee"}
            assert not backends.cuda.matmul.allow_tf32
        assert [kind.fp32_precision for kind in kinds] == before
        assert before[0] == "tf32"
        if switch == "older":
            assert torch.get_float32_matmul_precision() == "medium"


@pytest.mark.parametrize("sampler", [None, ClassMixture(2)], ids=["prior", "sampler"])
def test_an_exported_generator_follows_its_module_to_another_device(sampler):
    networks = SmallEncoder([], 8, 1), FourierDecoder(16, 1, conditional=True)
    model = FairSWAE(*networks, sampler=sampler, swirl=1, image_shape=(1, 4, 4), class_names=["a", "b"])
    if sampler:
        sampler.fit([torch.randn(50, 2), torch.randn(50, 2)])
    generator = torch.export.load(export_torch(model, "out")[0]).module().to("meta")
    images = generator(torch.zeros(5, dtype=torch.long, device="meta"))
    assert (images.device.type, images.shape) == ("meta", (5, 1, 4, 4))


def test_a_resumed_run_stays_deterministic(cli):
    try:
        cli("fit", *TINY, "--trainer.deterministic=warn", "--split=val")
        printed = cli("fit", "--ckpt_path=checkpoints/quickstart/version_0", "--print_config").out
    finally:
        torch.use_deterministic_algorithms(False)
    assert yaml.safe_load(printed)["trainer"]["deterministic"] == "warn"


@pytest.mark.parametrize("device", ["cuda", "cpu"])
def test_batches_are_pinned_if_and_only_if_the_run_is_on_cuda(device, monkeypatch):
    pinned, given = [], {}
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda tensor: pinned.append(tensor) or tensor)
    monkeypatch.setattr("fairswae.data.loader.DataLoader", lambda *_, **options: given.update(options) or [])
    data = Digits()
    data.trainer = SimpleNamespace(strategy=SimpleNamespace(root_device=torch.device(device)))
    batch = next(iter(data.val_dataloader()))
    assert list(map(id, pinned)) == ([id(batch.inputs), id(batch.labels)] if device == "cuda" else [])

    data.splits["test"].in_memory = False
    data.num_workers = 1
    list(data.test_dataloader())
    assert given["pin_memory"] == (device == "cuda")


def test_pot_and_torch_fidelity_are_imported_only_by_the_functions_that_use_them():
    imported = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    assert "torch" in imported
    assert not imported & {"ot", "torch_fidelity"}
    assert URL == URL_INCEPTION_V3
