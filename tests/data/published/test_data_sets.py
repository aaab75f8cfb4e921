"""CIFAR-10, STL-10 and MNIST: small files in the official formats, and downloads from a local server."""

import gzip
import hashlib
import io
import os
import pickle
import random
import shutil
import struct
import tarfile
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import torchvision
from torchvision.transforms.functional import pil_to_tensor, resize

from fairswae import InputError
from fairswae._support import download
from fairswae.data import CIFAR10, MNIST, STL10
from fairswae.data.published import cifar10 as cifar, digits, stl10 as stl
from fairswae.formats.published.arrays import read_pickled

OFFICIAL = {"cifar": cifar.URLS, "stl": stl.URLS, "mnist": digits.MIRRORS}
LABELS = np.arange(10, dtype=np.uint8)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    monkeypatch.setattr(cifar, "URLS", [])
    monkeypatch.setattr(stl, "URLS", [])
    monkeypatch.setattr(digits, "MIRRORS", [])


@pytest.fixture
def server(monkeypatch):
    """Serves `files` at `url`/MANNER/NAME, where the manner is "good" or a way to fail."""
    files, requests, done = {}, [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            _, manner, name = self.path.split("/")
            requests.append(self.path)
            if manner == "fails":
                return self.send_error(503)
            if manner == "silent":
                return done.wait()
            body = files[name][:-1] + b"?" if manner == "corrupt" else files[name]
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            with suppress(OSError):
                self.wfile.write(body[:100] if manner in ("stalls", "cut") else body)
            return manner == "stalls" and done.wait()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.files, http.requests, http.url = files, requests, f"http://127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=[0.01]).start()
        yield http
        done.set()
        http.shutdown()


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(256, size=shape, dtype=np.uint8)


def python2_pickle(pixels, labels):
    """A batch as Python 2 wrote the official ones, with `str` for both keys and pixels."""

    def text(value):
        return b"T" + struct.pack("<i", len(value)) + value

    dtype = b"cnumpy\ndtype\n" + text(b"u1") + b"K\0K\1\x87R(K\3" + text(b"|") + b"NNN" + 2 * b"J\xff\xff\xff\xff"
    array = b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\0\x85" + text(b"b") + b"\x87R(K\1"
    array += struct.pack("<cHcH", b"M", len(pixels), b"M", 3072) + b"\x86" + dtype + b"K\0tb\x89"
    numbers = b"](" + b"".join(b"K" + bytes([label]) for label in labels) + b"e"
    return b"\x80\2}q\1(" + text(b"data") + array + text(pixels.tobytes()) + b"tb" + text(b"labels") + numbers + b"u."


def cifar_files(form="python2"):
    files = {}
    for seed, name in enumerate(cifar.PYTHON.files):
        pixels, labels = noise(10, 3072, seed=seed), np.roll(LABELS, seed)
        if form == "binary":
            files[f"cifar-10-batches-bin/{name}.bin"] = np.column_stack([labels, pixels]).tobytes()
        elif form == "python2":
            files[f"cifar-10-batches-py/{name}"] = python2_pickle(pixels, labels)
        else:
            files[f"cifar-10-batches-py/{name}"] = pickle.dumps({b"data": pixels, b"labels": labels.tolist()}, form)
    return files


def stl_files():
    files = {"stl10_binary/unlabeled_X.bin": bytes(1000)}
    for seed, split in enumerate(["train", "test"]):
        files[f"stl10_binary/{split}_X.bin"] = noise(10, 3, 96, 96, seed=seed).tobytes()
        files[f"stl10_binary/{split}_y.bin"] = (np.roll(LABELS, seed) + 1).tobytes()
    return files


def mnist_files():
    files = {}
    for seed, split in enumerate(["train", "t10k"]):
        files[f"{split}-images-idx3-ubyte"] = struct.pack(">4i", 2051, 10, 28, 28) + noise(7840, seed=seed).tobytes()
        files[f"{split}-labels-idx1-ubyte"] = struct.pack(">2i", 2049, 10) + np.roll(LABELS, seed).tobytes()
    return files


def write(root, files):
    for name, content in files.items():
        Path(root, name).parent.mkdir(parents=True, exist_ok=True)
        Path(root, name).write_bytes(content)


def archive(files, mode="w:gz"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def served(kind, root):
    data = kind(root, val_fraction=0)
    data.prepare_data()
    batches = (next(iter(data.loader(split))) for split in ("train", "test"))
    return [(batch.images.numpy().tobytes(), batch.labels.tolist()) for batch in batches]


def as_served(*datasets):
    return [(b"".join(pil_to_tensor(x).numpy().tobytes() for x, _ in d), [int(y) for _, y in d]) for d in datasets]


@pytest.mark.filterwarnings("ignore:.*(numpy.core|align)")
@pytest.mark.parametrize("form", ["python2", 2, 4, 5, "binary"])
def test_cifar_equals_torchvision_in_every_form(form, monkeypatch):
    monkeypatch.setattr(torchvision.datasets.cifar, "check_integrity", lambda *_: True)
    meta = {"cifar-10-batches-py/batches.meta": pickle.dumps({"label_names": cifar.NAMES})}
    write("reference", cifar_files() | meta)
    expected = as_served(*(torchvision.datasets.CIFAR10("reference", train) for train in (True, False)))
    files, release = cifar_files(form), cifar.BINARY if form == "binary" else cifar.PYTHON
    write("unpacked", files)
    write("packed", {release.archive: archive(files)})
    write("tar", {release.archive.removesuffix(".gz"): archive(files, "w")})
    for root in ("unpacked", f"unpacked/{release.folder}", "packed", "tar"):
        assert served(CIFAR10, root) == expected
    assert [path.name for path in Path("packed").iterdir()] == [release.archive]


def test_stl_equals_torchvision_and_needs_no_unlabelled_file(monkeypatch):
    """D2"""
    monkeypatch.setattr(torchvision.datasets.stl10, "check_integrity", lambda *_: True)
    write("unpacked", stl_files())
    write("packed", {"stl10_binary.tar.gz": archive(stl_files())})
    Path("unpacked/stl10_binary/unlabeled_X.bin").unlink()
    sets = (torchvision.datasets.STL10("unpacked", s, transform=lambda x: resize(x, 64)) for s in ("train", "test"))
    expected = as_served(*sets)
    assert expected[0][1] == list(range(10))
    assert served(STL10, "unpacked") == served(STL10, "packed") == expected
    monkeypatch.setattr(stl, "contents", None)  # the archive is read only once
    assert served(STL10, "packed") == expected


def test_mnist_placed_by_hand_is_read_without_writing():
    """D1"""
    write("plain/MNIST/raw", mnist_files())
    write("zipped/MNIST/raw", {f"{name}.gz": gzip.compress(content) for name, content in mnist_files().items()})
    write("dotted", {name.replace("-idx", ".idx"): content for name, content in mnist_files().items()})
    expected, before = as_served(*(torchvision.datasets.MNIST("plain", t) for t in (True, False))), [*Path().rglob("*")]
    assert served(MNIST, "plain") == served(MNIST, "zipped") == served(MNIST, "dotted") == expected
    assert [*Path().rglob("*")] == before


def test_real_mnist(reference_data):
    data = MNIST(reference_data, val_fraction=0)
    data.setup()
    assert len(data.splits["train"]) == 60_000
    assert data.splits["test"].labels[:5].tolist() == [7, 2, 1, 0, 4]


def test_addresses_and_checksums_are_torchvisions_and_use_tls():
    """D1"""
    sets = torchvision.datasets
    assert (OFFICIAL["cifar"][-1], cifar.CHECKSUM) == (sets.CIFAR10.url, sets.CIFAR10.tgz_md5)
    assert (OFFICIAL["stl"], stl.CHECKSUM) == ([sets.STL10.url.replace("http:", "https:")], sets.STL10.tgz_md5)
    assert {f"{name}.gz": checksum for name, checksum in digits.CHECKSUMS.items()} == dict(sets.MNIST.resources)
    assert all(url.startswith("https://") for urls in OFFICIAL.values() for url in urls)


@pytest.mark.parametrize(("kind", "module", "files"), [(CIFAR10, cifar, cifar_files), (STL10, stl, stl_files)])
def test_a_download_goes_on_to_a_good_mirror_and_happens_once(kind, module, files, server, monkeypatch):
    server.files["set"] = archive(files())
    monkeypatch.setattr(module, "URLS", [f"{server.url}/{manner}/set" for manner in ("fails", "corrupt", "good")])
    monkeypatch.setattr(module, "CHECKSUM", hashlib.md5(server.files["set"]).hexdigest())
    with pytest.raises(InputError, match=r"download is off.*put it at .*new.*\.tar\.gz"):
        kind("new", download=False).setup()
    write("by hand", files())
    assert served(kind, "new") == served(kind, "new") == served(kind, "by hand")
    assert len(server.requests) == 3


def test_mnist_downloads_only_what_is_missing(server, monkeypatch):
    write("whole", mnist_files())
    Path(shutil.copytree("whole", "part"), name := "t10k-labels-idx1-ubyte").unlink()
    server.files[f"{name}.gz"] = content = gzip.compress(mnist_files()[name])
    monkeypatch.setitem(digits.CHECKSUMS, name, hashlib.md5(content).hexdigest())
    monkeypatch.setattr(digits, "MIRRORS", [f"{server.url}/fails"])
    with pytest.raises(InputError, match=rf"(?s)MNIST.raw.train-images-idx3-ubyte.gz.*503.*Also missing.*{name}"):
        MNIST("nothing").setup()
    monkeypatch.setattr(digits, "MIRRORS", [f"{server.url}/good"])
    assert served(MNIST, "part") == served(MNIST, "whole")
    assert server.requests[1:] == [f"/good/{name}.gz"]


@pytest.mark.parametrize(
    ("manner", "reason"),
    [
        ("silent", "timed out"),
        ("stalls", "timed out"),
        ("fails", "503"),
        ("corrupt", "checksum is wrong"),
        ("cut", "100 bytes read"),
    ],
)
def test_a_failed_download_names_the_file_and_its_place(manner, reason, server, monkeypatch):
    server.files["set"] = bytes(10_000)
    monkeypatch.setattr(cifar, "URLS", [f"{server.url}/{manner}/set"])
    monkeypatch.setattr(cifar, "CHECKSUM", hashlib.md5(server.files["set"]).hexdigest())
    monkeypatch.setattr(download, "TIMEOUT", 0.2 if reason == "timed out" else 30)
    with pytest.raises(InputError, match=reason) as caught:
        CIFAR10("root").prepare_data()
    assert f"put it at {Path('root/cifar-10-python.tar.gz').absolute()}" in str(caught.value)
    assert not list(Path("root").glob("[!.]*"))


def test_a_pickle_never_runs_code():
    class Call:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    write(".", cifar_files() | {"cifar-10-batches-py/test_batch": pickle.dumps({"data": Call()})})
    with pytest.raises(InputError, match=r"test_batch is not a CIFAR-10 batch: it asks for \w+\.mkdir"):
        CIFAR10(".").setup()
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("kind", "name", "content", "message"),
    [
        (CIFAR10, "cifar-10-batches-py/data_batch_2", None, "lacks data_batch_2, and download is off"),
        (CIFAR10, "cifar-10-batches-py/test_batch", python2_pickle(noise(2, 3072), [0]), "2 images but 1 labels"),
        (CIFAR10, "cifar-10-batches-py/test_batch", b"\x80\2Nr\xff\xff\xff\x7f.", "too many objects"),
        (STL10, "stl10_binary/test_X.bin", bytes(100), "test_X.bin is cut short"),
        (STL10, "stl10_binary/test_X.bin", b"", "has no images"),
        (STL10, "stl10_binary/train_y.bin", LABELS.tobytes(), "labels outside 1 to 10"),
        (MNIST, "t10k-images-idx3-ubyte", struct.pack(">4i", 2051, 2**31 - 1, 28, 28), "not an MNIST file"),
        (MNIST, "t10k-images-idx3-ubyte", struct.pack(">4i", 2051, 10, 28, 28), "as long as its header says"),
        (MNIST, "t10k-images-idx3-ubyte", b"<html>Not found</html>", "not an MNIST file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_named(kind, name, content, message):
    files = {CIFAR10: cifar_files, STL10: stl_files, MNIST: mnist_files}[kind]() | {name: content}
    write(".", {name: content for name, content in files.items() if content is not None})
    with pytest.raises(InputError, match=message):
        kind(".").setup()


def test_a_size_that_only_an_archive_header_claims_is_refused():
    member = tarfile.TarInfo("stl10_binary/train_X.bin")
    member.size = 2**32
    write(".", {"stl10_binary.tar.gz": gzip.compress(member.tobuf())})
    with pytest.raises(InputError, match="holds too much"):
        STL10(".").setup()


def test_a_damaged_archive_is_refused_or_gives_the_same_images():
    good, rng, refused = archive(cifar_files()), random.Random(0), 0
    write(".", {"cifar-10-python.tar.gz": good})
    expected = served(CIFAR10, ".")
    for trial in range(30):
        at = rng.randrange(len(good))
        write(".", {"cifar-10-python.tar.gz": good[:at] + (rng.randbytes(1) + good[at + 1 :]) * (trial % 2)})
        try:
            assert served(CIFAR10, ".") == expected
        except InputError as error:
            assert "cifar-10-python.tar.gz" in str(error)
            refused += 1
    assert refused >= 25


def test_a_damaged_pickle_gives_a_message_or_a_batch():
    good, rng = python2_pickle(noise(1, 3072), [3]), random.Random(0)
    for _ in range(500):
        content = bytearray(good)
        content[rng.randrange(-30, 140)] = rng.randrange(256)
        with suppress(InputError):
            images, _ = read_pickled(bytes(content), "batch")
            assert (images.shape, images.dtype) == ((1, 3, 32, 32), np.uint8)
