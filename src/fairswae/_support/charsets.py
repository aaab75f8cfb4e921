"""Which encoding a text was saved in: UTF-8 if it is valid as that, and otherwise chardet's guess."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from fairswae._support.errors import InputError

_WORD = re.compile(rb"[@-\xff]+")
#: On a few words, the Latin code pages score alike, and the Western one is by far the commonest.
_PRIOR = {"cp1252": 2}


class Charset(NamedTuple):
    """How to decode a text."""

    codec: str
    #: What was guessed, if anything, as the end of a sentence that starts with the file's name.
    guess: str = ""


def find_charset(blocks: Iterable[bytes], encoding: str | None = None) -> Charset:
    """Choose the codec of a text.

    Args:
        blocks: Its bytes, in pieces that end where lines do.
        encoding: The user's choice, which is only checked.

    >>> find_charset(["Größe,Müller".encode("cp1252")])
    Charset(codec='cp1252', guess="is read as cp1252, which gives 'Größe'")
    """
    if encoding:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError) as error:
            raise InputError(f"{encoding!r} is not a text encoding") from error
        return Charset(encoding)
    block = next((block for block in blocks if not _is_utf8(block)), None)
    if block is None:
        return Charset("utf-8")

    import chardet

    # In a table, the few words that tell the code page would drown among the numbers and the file names.
    words = [word for word in dict.fromkeys(_WORD.findall(block)) if not word.isascii()]
    is_wide = b"\0" in block  # UTF-16 or UTF-32
    sample = block if is_wide else b" ".join(words)
    era = chardet.EncodingEra.MODERN_WEB
    found = chardet.detect_all(
        sample, ignore_threshold=True, encoding_era=era, prefer_superset=True, compat_names=False
    )
    best = max(found, key=lambda guess: guess["confidence"] * _PRIOR.get(str(guess["encoding"]), 1))
    codec = best["encoding"] or "latin-1"  # of bytes that are no text, which the reader refuses
    if is_wide:
        return Charset(codec)
    return Charset(codec, f"is read as {codec}, which gives {words[0].decode(codec, 'replace')[:20]!r}")


def _is_utf8(content: bytes) -> bool:
    try:
        return "\0" not in content.decode()
    except UnicodeError:
        return False
