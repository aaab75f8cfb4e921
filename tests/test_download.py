"""Against a server of our own, which does wrong in a scripted way at each request."""

import hashlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from fairswae import InputError
from fairswae._support import download as module
from fairswae._support.download import download

CONTENT, STEP = np.random.default_rng(0).bytes(200_000), 30_000
CHECKSUM = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def server(monkeypatch):
    """`script` has the manner of each answer, and the last one repeats. `starts` gets the offsets asked for."""
    done = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            manner = http.script.pop(0) if http.script[1:] else http.script[0]
            start = int(self.headers.get("Range", "bytes=0-")[6:-1])
            http.starts.append(start)
            if manner.isdecimal() or start >= len(CONTENT):
                return self.send_error(int(manner) if manner.isdecimal() else 416)
            start = 0 if "ignores" in manner else start // 2 if "misplaces" in manner else start
            body = bytes(len(CONTENT) - start) if "wrong" in manner else CONTENT[start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Range", f"bytes {start}-{len(CONTENT) - 1}/{len(CONTENT)}")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            time.sleep(0.3 * ("slow" in manner))
            with suppress(OSError):
                self.wfile.write(body[:STEP] if "cuts" in manner or "stalls" in manner else body)
            return "stalls" in manner and done.wait()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(module, "PAUSES", (0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.starts, http.url = [], f"http://127.0.0.1:{http.server_port}/file"
        threading.Thread(target=http.serve_forever, args=[0.01]).start()
        yield http
        done.set()
        http.shutdown()


@pytest.mark.parametrize(
    ("script", "starts"),
    [
        (["cuts"], list(range(0, len(CONTENT), STEP))),
        (["stalls", "good"], [0, STEP]),
        (["503", "503", "good"], [0, 0, 0]),
        (["cuts", "ignores"], [0, STEP]),
        (["cuts", "misplaces", "good"], [0, STEP, 0]),
        (["wrong", "good"], [0, 0]),  # the second is the mirror
        (["wrong cuts", "404", "good"], [0, STEP, STEP, 0]),
    ],
    ids=str,
)
def test_it_gets_there(script, starts, server, monkeypatch):
    server.script = list(script)
    monkeypatch.setattr(module, "TIMEOUT", 1.0 if "stalls" in script else 30)
    assert download([server.url] * 2, "data/file", CHECKSUM).read_bytes() == CONTENT
    assert server.starts == starts
    assert list(Path("data").iterdir()) == [Path("data/file")]


def test_it_gives_up_says_what_to_do_and_carries_on_in_the_next_call(server):
    server.script = ["ignores cuts"]
    with pytest.raises(InputError, match=r"(?s)by hand and put it at data.file.*closed after 30,000.*carries on"):
        download(server.url, "data/file", CHECKSUM)
    assert len(server.starts) == 4
    assert not Path("data/file").exists()
    server.script = ["good"]
    assert download(server.url, "data/file", CHECKSUM).read_bytes() == CONTENT
    assert server.starts[4:] == [STEP]


def test_a_part_that_is_whole_already_is_taken(server):
    server.script = ["good"]
    Path(".file.part").write_bytes(CONTENT)
    assert download(server.url, "file", CHECKSUM).read_bytes() == CONTENT
    assert server.starts == [len(CONTENT)]


def test_jobs_that_start_together_fetch_it_once(server):
    server.script = ["slow"]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: download(server.url, "file", CHECKSUM).read_bytes(), range(3)))
    assert (found, server.starts) == ([CONTENT] * 3, [0])
