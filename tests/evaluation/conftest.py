from pathlib import Path

import pytest
import torch
from PIL import Image

from fairswae.data import Digits


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch, request):
    """Plots are most of a small evaluation's work, so only tests that ask for `plots` get them."""
    if "plots" not in request.fixturenames:
        monkeypatch.setattr("fairswae.reports.gallery.save_vectors", lambda *_: b"")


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


@pytest.fixture(scope="session")
def digits():
    """Real handwritten digits at half size, as (10, 160, 1, 14, 14) bytes: 160 of each class, in random order."""
    data = Digits(val_fraction=0)
    data.setup()
    rows, generator = data.splits["train"], torch.Generator().manual_seed(0)
    members = [(rows.labels == label).nonzero()[:, 0] for label in range(10)]
    chosen = torch.cat([own[torch.randperm(len(own), generator=generator)[:160]] for own in members])
    return torch.nn.functional.avg_pool2d(rows.take(chosen, chosen).float(), 2).round().byte().view(10, 160, 1, 14, 14)


@pytest.fixture(scope="session")
def save():
    """Write (N, C, H, W) bytes as a folder of PNG files, and return its name."""

    def write(folder, images):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for number, image in enumerate(images):
            Image.fromarray(image.permute(1, 2, 0).squeeze(2).numpy()).save(Path(folder, f"{number:04}.png"))
        return str(folder)

    return write


@pytest.fixture
def real(digits, save):
    """A folder of twenty real images of each of the digits 0, 1 and 2."""
    for label in range(3):
        save(f"real/{label}", digits[label, :20])
    return "real"
