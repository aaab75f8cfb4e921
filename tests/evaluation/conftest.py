from pathlib import Path

import pytest
import torch
from PIL import Image


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch, request):
    """Plots are most of a small evaluation's work, so only tests that ask for `plots` get them."""
    if "plots" not in request.fixturenames:
        for name in ("evaluation.checkpoints.latent_picture", "reports.page.tradeoff_picture"):
            monkeypatch.setattr(f"fairswae.{name}", lambda *_: Image.new("RGB", (1, 1)))


@pytest.fixture
def plots():
    """Have the report's plots drawn."""


@pytest.fixture
def variant(run):
    """Save the tiny run again under a name, with another seed, other weights and changed model settings."""

    def save(name, seed, **settings):
        checkpoint = torch.load(run / "last.ckpt", weights_only=True)
        checkpoint["fairswae"]["seed"] = seed
        checkpoint["fairswae"]["model"]["init_args"].update(settings)
        folder = Path("study", name, f"version_{len(list(Path('study').glob('*/*')))}")
        for tensor in checkpoint["state_dict"].values():
            tensor += 0.002 * torch.randn_like(tensor)
        folder.mkdir(parents=True)
        torch.save(checkpoint, folder / "last.ckpt")
        return folder

    return save
