"""Real processes that start with torch and Lightning already imported, which is most of a short run's time.

Run as a script, this is a server that has imported them, but nothing of ours. On PYTHONPATH, it makes each new Python
hand its command, environment and streams to a fork of that server, pass signals on, and end as the fork ends.
"""

import gc
import json
import os
import runpy
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
#: Commands that need other open files, or none of the libraries.
COLD = ("multiprocessing", "imitation.py")


def hand_over(address):
    with socket.socket(socket.AF_UNIX) as line, line.makefile("rw") as text:
        line.connect(address)
        socket.send_fds(line, [b"."], [0, 1, 2])
        print(json.dumps([sys.orig_argv[1:], str(Path.cwd()), dict(os.environ), os.getpid()]), file=text, flush=True)
        fork = int(text.readline())

        def pass_on(number, _):
            with suppress(ProcessLookupError):
                os.kill(fork, number)

        for number in PASSED_ON:
            signal.signal(number, pass_on)
        status = int(text.readline())
    if status < 0:
        with suppress(OSError):  # SIGKILL has no handler
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)


def serve(address):
    """Returns only in a fork, with its command."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(socket.AF_UNIX) as door:
        door.bind(address)
        door.listen()
        print(flush=True)
        for name in ("lightning.pytorch.cli", "torch._dynamo", "matplotlib.figure", "ot", "pandas", "sklearn.mixture"):
            __import__(name)
        gc.freeze()
        while True:
            line = door.accept()[0]
            if not os.fork():
                break
            line.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    streams, text = socket.recv_fds(line, 1, 3)[1], line.makefile("rw")
    words, folder, environment, caller = json.loads(text.readline())
    if fork := os.fork():
        watch(fork, line, text)
    text.close()
    line.close()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.getppid = lambda: int(Path(f"/proc/{caller}/stat").read_text().rpartition(")")[2].split()[1])
    return words


def watch(fork, line, text):
    """Report the fork's end, and bring it about if the process that it stands for is killed."""

    def follow():
        with suppress(OSError):
            line.recv(1)
        with suppress(ProcessLookupError):
            os.kill(fork, signal.SIGKILL)

    print(fork, file=text, flush=True)
    threading.Thread(target=follow, daemon=True).start()
    with suppress(OSError):
        print(os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1]), file=text, flush=True)
    os._exit(0)


def run(words):
    from lightning.fabric.utilities import rank_zero

    rank_zero.rank_zero_only.rank = rank_zero._get_rank() or 0  # Lightning reads it when it is imported
    first, *rest = words[1:] if words[0] == "-u" else words
    home = Path.cwd() if first in ("-m", "-c") else Path(first).resolve().parent
    sys.path[:1] = [str(home), *os.environ["PYTHONPATH"].split(os.pathsep)]
    if first == "-m":
        sys.argv = rest
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        sys.argv = [first, *rest[1:]]
        exec(rest[0], {"__name__": "__main__"})
    else:
        sys.argv = [first, *rest]
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    run(serve(sys.argv[1]))
elif __name__ == "sitecustomize" and not any(part in word for part in COLD for word in sys.orig_argv):
    hand_over(os.environ["WARM_PYTHON"])
