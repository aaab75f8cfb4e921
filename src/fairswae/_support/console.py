"""Printing on streams that lack some of our signs, such as output redirected under Windows."""

import codecs
import io
import sys
import unicodedata

_SPELLED = {"→": "->", "−": "-", "≤": "<=", "≥": ">=", "≈": "~", "√": "sqrt", "²": "^2", "×": "x", "±": "+/-", "–": "-"}


def _spell(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].split()[0].replace("LAMDA", "LAMBDA")
        return letter.lower() if "SMALL" in name else letter.title()
    plain = _SPELLED.get(character) or unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return plain or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error("fairswae.spell", _spell_out)


def tolerate_encodings() -> None:
    """Have standard output and error spell out what they cannot encode: κ₂ as kappa2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and (stream.errors == "strict" or stream.encoding.lower() != "utf-8"):
            stream.reconfigure(errors="fairswae.spell")


def say(text: str) -> None:
    """Print at once, on any stream, and with no control character of a user's name reaching the terminal."""
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "fairswae.spell").decode(encoding), flush=True)
