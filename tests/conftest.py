import os

# Before torch loads: tests run side by side, and spinning thread pools would starve each other.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import gc
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import TINY
from hypothesis import settings
from PIL import Image

from fairswae.autoencoder.callbacks import pictures
from fairswae.cli import main
from fairswae.metrics import probe

WARM = Path(__file__).with_name("warm")
SLOWEST = [
    "test_gpu_report.py",
    "test_scripts.py",
    "test_distributed.py",
    "test_docs.py",
    "test_stand_in.py",
    "test_wheel.py",
    "test_maps.py",
    "test_running.py",
    "test_interruption.py",
]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


def pytest_make_parametrize_id(val):
    """A file's bytes stay out of test names. An archive's hold the time, so two workers could name a test apart."""
    return "bytes" if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """The files that start many processes go first, so that no worker is left with one of them at the end."""
    items.sort(key=lambda item: SLOWEST.index(item.path.name) if item.path.name in SLOWEST else len(SLOWEST))
    gc.freeze()  # every library is loaded by now, and need not be searched for garbage again


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test is seeded, and has a working folder and a cache of its own. None fetches the real Inception."""
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FAIRSWAE_CACHE", str(tmp_path / ".cache"))
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.setattr("fairswae.metrics.extractors.inception.URL", (tmp_path / "absent.pth").as_uri())
    monkeypatch.setattr("fairswae._support.download.RETRIES", 0)
    known = set(sys.modules)
    yield
    for name in sys.modules.keys() - known:  # the next test may write another file of the same name
        if "." not in name and (tmp_path / f"{name}.py").exists():
            del sys.modules[name]


@pytest.fixture(autouse=True)
def unrendered(monkeypatch, request):
    """Rendering takes longer than a tiny run or its report. So figures are built but not rendered, and a run's pictures
    are saved small and without curves, but for the tests that look at them."""
    if request.node.get_closest_marker("whole_pictures"):
        return
    drawn = pictures.draw_pictures
    monkeypatch.setattr("fairswae.reports.gallery.save_vectors", lambda draw, stem: draw() and b"<svg/>")
    monkeypatch.setattr("fairswae.reports.pictures.render", lambda figure, dpi: Image.new("RGB", (8, 8)))
    monkeypatch.setattr(
        pictures, "draw_pictures", lambda *state: {k: v.reduce(8) for k, v in drawn(*state[:2], {}).items()}
    )


@pytest.fixture(scope="session", autouse=True)
def _probe_steps():
    """Training the probe of a run's final scores takes longer than a tiny run, so only its own tests do it in full."""
    steps, probe.MAX_STEPS = probe.MAX_STEPS, 1
    return steps


@pytest.fixture(autouse=True)
def whole_probe(monkeypatch, request, _probe_steps):
    if request.node.get_closest_marker("whole_probe"):
        monkeypatch.setattr(probe, "MAX_STEPS", _probe_steps)


@pytest.fixture
def ctrl_c():
    """SIGINT raises KeyboardInterrupt, even in a background job, which starts with that signal ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def served(isolated, monkeypatch, tmp_path):
    """The address of a server of the working folder. It also stands in for the one that has Inception."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr("fairswae.metrics.extractors.inception.URL", f"{url}/inception.pth")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield url
        server.shutdown()


@pytest.fixture(scope="session")
def _warm_server():
    with tempfile.TemporaryDirectory() as home:  # short, since it holds a socket
        command = [sys.executable, WARM / "sitecustomize.py", f"{home}/socket"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
            server.stdout.readline()
            yield command[-1]
            server.kill()


@pytest.fixture
def warm(request, monkeypatch):
    """The processes that a test starts, and theirs, find the libraries imported. Only where forking is safe."""
    if sys.platform == "linux" and not torch.accelerator.is_available():
        monkeypatch.setenv("WARM_PYTHON", request.getfixturevalue("_warm_server"))
        monkeypatch.setenv("PYTHONPATH", str(WARM), prepend=os.pathsep)


@pytest.fixture(scope="session")
def reference_data():
    """The folder with the paper's own data, which cannot be redistributed."""
    if "FAIRSWAE_REFERENCE_DATA" not in os.environ:
        pytest.skip("FAIRSWAE_REFERENCE_DATA is not set")
    return Path(os.environ["FAIRSWAE_REFERENCE_DATA"])


@pytest.fixture
def cli(capsys):
    """Run a command in this process. It must succeed, unless `fails` gives a piece of its error."""

    def run(*arguments, fails=None):
        capsys.readouterr()
        try:
            status = main([*map(str, arguments), *(["--debug"] if fails is None else [])])
        except SystemExit as stop:
            status = stop.code or 0
        out, err = capsys.readouterr()
        assert (status != 0) == (fails is not None), err
        if fails is not None:
            assert fails in err
            assert "Traceback" not in err
            assert "--debug shows" not in err, "an unexpected error, not a message"
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def _trained(tmp_path_factory):
    root = tmp_path_factory.mktemp("trained")
    assert main(["fit", *TINY, "--trainer.max_steps=60", f"--trainer.default_root_dir={root}", "--debug"]) == 0
    return root / "quickstart" / "version_0"


@pytest.fixture
def run(_trained, tmp_path):
    """A copy of the run folder of a tiny autoencoder, trained for 60 steps on the embedded digits."""
    return Path(shutil.copytree(_trained, tmp_path / "runs" / "quickstart" / "version_0"))
