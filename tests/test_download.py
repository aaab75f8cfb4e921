"""Against a server of our own, which does wrong in a scripted way at each request."""

import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fairswae import InputError
from fairswae._support import download as module
from fairswae._support.download import download

CONTENT = np.random.default_rng(0).bytes(200_000)
CHECKSUM = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def server(monkeypatch):
    """`script` has the manner of each answer, and the last one repeats. `answers` gets those that were given."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            manner = http.script.pop(0) if http.script[1:] else http.script[0]
            http.answers.append(manner)
            if manner.isdecimal():
                return self.send_error(int(manner))
            self.send_response(200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            return self.wfile.write({"good": CONTENT, "cut": CONTENT[:30_000], "wrong": CONTENT[::-1]}[manner])

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(module, "RETRIES", 2)
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.answers, http.url = [], f"http://127.0.0.1:{http.server_port}/file"
        threading.Thread(target=http.serve_forever, args=[0.01]).start()
        yield http
        http.shutdown()


@pytest.mark.parametrize(
    "script",
    [["cut", "good"], ["503", "503", "good"], ["wrong", "good"], ["404", "404", "404", "cut", "good"]],
    ids=str,
)
def test_it_tries_again_and_then_the_mirror(script, server):
    server.script = list(script)
    assert download([server.url] * 2, "data/file", CHECKSUM).read_bytes() == CONTENT
    assert server.answers == script
    assert list(Path("data").iterdir()) == [Path("data/file")]


@pytest.mark.parametrize("manner", ["cut", "wrong"])
def test_it_gives_up_says_what_to_do_and_leaves_nothing(manner, server):
    server.script = [manner]
    with pytest.raises(InputError, match=r"by hand and put it at data.file"):
        download(server.url, "data/file", CHECKSUM)
    assert server.answers == [manner] * 3
    assert not list(Path("data").iterdir())


def test_whoever_may_read_the_folder_may_read_the_file(server):
    server.script = ["good"]
    Path("data").mkdir()
    Path("data").chmod(0o750)
    assert download(server.url, "data/file", CHECKSUM).stat().st_mode & 0o777 == 0o640


def test_jobs_that_start_together_all_get_it_whole(server):
    server.script = ["good"]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: download(server.url, "file", CHECKSUM).read_bytes(), range(3)))
    assert found == [CONTENT] * 3
