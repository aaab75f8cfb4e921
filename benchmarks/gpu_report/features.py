"""The feature extractors on the device, against the CPU. Each step imports its own library."""

from collections.abc import Iterator
from importlib.util import find_spec
from unittest.mock import patch

import torch
from torch import nn

from benchmarks.gpu_report.document import Row
from benchmarks.gpu_report.inputs import compared
from benchmarks.gpu_report.plan import Setting
from benchmarks.gpu_report.worker import NotRun
from fairswae._support.precision import tf32
from fairswae.metrics import HuggingFaceFeatures, InceptionFeatures

#: TF32 would miss this.
LIMIT = 1e-4


def inception(setting: Setting) -> Iterator[Row]:
    from torch_fidelity import feature_extractor_inceptionv3 as source

    torch.manual_seed(0)
    kind = source.FeatureExtractorInceptionV3
    with patch.object(source, "load_state_dict_from_url"), patch.object(kind, "load_state_dict"):
        network = kind("inception-v3-compat", ["2048"])
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d):
            nn.init.kaiming_normal_(layer.weight)  # which keeps the signal's size through the ReLUs
    torch.save(network.state_dict(), "inception.pth")
    yield _on_both("Inception", InceptionFeatures("inception.pth"), setting)


def dinov2(setting: Setting) -> Iterator[Row]:
    if not find_spec("transformers"):
        raise NotRun("transformers is not installed")
    import transformers

    torch.manual_seed(0)
    config = transformers.Dinov2Config(hidden_size=96, num_hidden_layers=2, num_attention_heads=2, image_size=56)
    transformers.Dinov2Model(config).save_pretrained("dinov2")
    sizes = {"size": {"shortest_edge": 56}, "crop_size": {"height": 56, "width": 56}}
    transformers.BitImageProcessor(**sizes).save_pretrained("dinov2")
    yield _on_both("DINOv2", HuggingFaceFeatures("dinov2"), setting)


def _on_both(name: str, extractor: nn.Module, setting: Setting) -> Row:
    images = torch.rand(1 if setting.is_small else 8, 3, 32, 32)
    wanted = extractor(images)
    with tf32(allowed=True):
        found = extractor(images.to(setting.device))
    return compared(f"{name}'s features, with TF32 allowed", found, wanted, LIMIT)
