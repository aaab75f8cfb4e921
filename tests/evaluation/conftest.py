import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import torch
from PIL import Image


@pytest.fixture(autouse=True)
def served(monkeypatch, tmp_path):
    """The address of a server of the working folder. It also stands in for the one that has Inception."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr("fairswae.metrics.inception.URL", f"{url}/inception.pth")
        monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield url
        server.shutdown()


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch, request):
    """Plots are most of a small evaluation's work, so only tests that ask for `plots` get them."""
    if "plots" not in request.fixturenames:
        for name in ("evaluation.run.latent_picture", "reports.page.tradeoff_picture"):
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
