"""Printing on streams that lack some of our signs, such as output redirected under Windows."""

import io
import sys


def tolerate_encodings() -> None:
    """Have standard output and error escape what they cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and (stream.errors == "strict" or stream.encoding.lower() != "utf-8"):
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    """Print at once, on any stream, and with no control character of a user's name reaching the terminal."""
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
