"""Which encoding a text was saved in.

Unicode can be recognised. A legacy code page can only be guessed, often from two or three words, which is too few
for statistics. So each code page is asked whether it turns the bytes into words that its languages could have.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from fairswae._support.errors import InputError

_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_LINES = 2000
#: With this many words, letter frequencies can choose among the code pages that fit.
_ENOUGH_WORDS = 40
_WESTERN_BYTES = "fairswae-western"

_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_PUNCTUATION = re.compile(r"[\xa0’‘“”„«»–—…•·´№、。，：；！？（）「」・～\u3000]")
_SIGNS = "°µ²³¼½¾€£¥¢§©®™±×÷¿¡ºª‰"


def _latin(letters: str, never: str = "$^") -> str:
    """Some ASCII letters among these, with signs at the ends only and no accented capital after a small letter."""
    capitals = "".join(letter.upper() for letter in letters if letter not in "ßı")
    word = rf"(?=.*[A-Za-z])(?!.*[a-z{letters}][{capitals}])(?!.*(?:{never}))[A-Za-z{letters}{capitals}]+"
    return rf"[{_SIGNS}]*(?:{word}|[àéèåøöôóÀÉÈÅØÖ](?![{_SIGNS}]))?[{_SIGNS}]*|\w*[°µ×º][A-Za-z]*"


# What Polish, Czech and Turkish letters turn into is ruled out where no Western language would put it.
_WESTERN = _latin("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿœßšž", "ñ(?![aeiouáéíóú])|ì[a-z]|^[èÈ][a-z]|[Ÿœ]$|[íá].*ì|ø[íì]")
_WORDS = {
    "cp1252": _WESTERN,
    "cp1250": _latin("áäăâąćčçďđéěęíîĺľłńňóôöőŕřśšşťţúůüűýźžżß", "^ý|[aeiouy]ý|ý.*ý"),
    "cp1254": _latin("âçğıîöşûüİ"),
    "cp1257": _latin("āąčēęėģīįķļņšūųžõäöü"),
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
    "cp1251": "(?![ьы])[А-ЯЁІЇЄҐЎЂЈЉЊЋЏ]?[а-яёіїєґўђјљњћџ]*|[А-ЯЁІЇЄ]+",
    "koi8_r": "(?![ьы])[А-ЯЁ]?[а-яё]*",
    "cp866": "(?![ьы])[А-ЯЁ]?[а-яё]*",
    # One accent unless it is short, and no cluster of consonants that a word cannot start with.
    "cp1253": "(?![βγδζθκλνξπρφχψ]{3})(?=.{1,3}$|[^ά-ίό-ώΆ-Ώ]*[ά-ίό-ώΆ-Ώ][^ά-ίό-ώ]*$)(?!.*ς.|.*σ$)[Ά-Ω]?[ά-ώ]*|[Α-Ω]+",
    "cp1255": "(?!.*[ךםןףץ].)[א-ת]*[^\\Wכמנ](?<=[א-ת])",
    "cp1256": "(?!.*ة.)[ء-يپچژگک،؛؟]+",
    "cp874": "(?:[เ-ไ]?[ก-ฮ][ัิ-ู]?[็-์]?[ะาำๆฯ]?)+",
}
# The first bytes of the characters in everyday use, which these standards keep apart from the rare ones.
_COMMON = {
    "cp932": rb"(?:[\x81-\x83\x88-\x97].|\x98[\x40-\x72]|[A-Za-z])+",
    "gb18030": rb"(?:[\xa1\xa3\xb0-\xd7][\xa1-\xfe]|[A-Za-z])+",
    "cp950": rb"(?:[\xa1\xa4-\xc5].|\xc6[\x40-\x7e]|[A-Za-z])+",
    "cp949": rb"(?:[\xa1\xb0-\xc8][\xa1-\xfe]|[A-Za-z])+",
    "euc_jp": rb"(?:[\xa1\xa4\xa5\xb0-\xcf][\xa1-\xfe]|[A-Za-z])+",
}


class Charset(NamedTuple):
    """How to decode a text. Messages go on from the file's name."""

    codec: str
    errors: str = "strict"
    #: What was guessed, if anything.
    guess: str = ""
    #: If it is set, only the ASCII characters can be trusted, and this says why.
    doubt: str = ""


def find_charset(blocks: Iterable[bytes], encoding: str | None = None) -> Charset:
    """From a text's bytes, in blocks that end where lines do. An `encoding` that is given is only checked."""
    if encoding:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError) as error:
            raise InputError(f"{encoding!r} is not a text encoding") from error
        return Charset(encoding)
    blocks = iter(blocks)
    first = next(blocks, b"")
    head = first[:4096]
    if marked := next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None):
        return Charset(marked)
    if 4 * head.count(0) > len(head):
        return Charset("utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le")
    unicode: dict[bytes, int] = {}
    legacy: dict[bytes, int] = {}
    for number, line, valid in _lines_beyond_ascii(chain([first], blocks)):
        if len(kind := unicode if valid else legacy) < _SAMPLE_LINES:
            kind.setdefault(line, number)
        elif not valid:
            break
    return _legacy(unicode, legacy) if legacy else Charset("utf-8")


def _lines_beyond_ascii(blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes, bool]]:
    """Their numbers, their bytes and whether they are UTF-8. Of a block that is all UTF-8, one line is enough."""
    start = 1
    for block in blocks:
        if not block.isascii():
            whole = _is_utf8(block)
            for number, line in enumerate(block.splitlines(), start):
                if not line.isascii():
                    yield number, line, whole or _is_utf8(line)
                    if whole:
                        break
        start += block.count(b"\n")


def _is_utf8(content: bytes) -> bool:
    with suppress(UnicodeError):
        content.decode()
        return True
    return False


def _legacy(unicode: dict[bytes, int], legacy: dict[bytes, int]) -> Charset:
    line, number = next(iter(legacy.items()))
    sample = _cut(legacy)
    if unicode or re.search(rb"\xc3[\x80-\xbf]", sample):  # rows that another program added to a UTF-8 file
        strays = re.sub(r"[^\0-\x7f\udc80-\udcff]", "e", sample.decode(errors="surrogateescape"))
        if _fit(strays.encode(errors="surrogateescape"), "cp1252") >= 0.9:
            return Charset("utf-8", _WESTERN_BYTES, f"is read as UTF-8, and line {number} as Windows-1252")
    sample += b"\n" + _cut(unicode)
    fits = {codec: _fit(sample, codec) for codec in [*_WORDS, *_COMMON]}
    likely = [codec for codec, fit in fits.items() if fit >= (1 if unicode else 0.9)]
    if "cp1252" in likely:
        likely = ["cp1252"]
    elif len(likely) > 1 and len(_words(sample, likely[0])) >= _ENOUGH_WORDS:
        likely = _by_frequencies(sample, likely)
    if len({sample.decode(codec) for codec in likely}) == 1:
        errors = _WESTERN_BYTES if likely[0] == "cp1252" else "strict"
        return Charset(likely[0], errors, f"is read as {likely[0]}, which gives {_example(line, likely[0])}")
    choices = likely or sorted(filter(fits.__getitem__, fits), key=lambda codec: -fits[codec])[:3]
    listed = " or ".join(f"{codec} ({_example(line, codec)})" for codec in choices[:4])
    mixed = f", though line {next(iter(unicode.values()))} is" if unicode and not likely else ""
    doubt = f"is not UTF-8 on line {number}{mixed}" + (f", and may be {listed}" if listed else "")
    return Charset(likely[0], "replace", doubt=doubt) if likely else Charset("utf-8", _WESTERN_BYTES, doubt=doubt)


def _cut(lines: Iterable[bytes]) -> bytes:
    """The lines' distinct stretches of more than ASCII, to a size that is quick to judge."""
    pieces = (piece for line in lines for piece in re.split(rb"[\0-/:-?]+", line[:100_000]) if not piece.isascii())
    return b"\n".join([piece for piece in dict.fromkeys(pieces) if len(piece) < 1000][:_SAMPLE_LINES])


def _words(sample: bytes, codec: str) -> list[str]:
    text = sample.decode(codec, "replace")
    return [word for word in dict.fromkeys(_WORD.findall(text)) if not word.isascii()]


def _fit(sample: bytes, codec: str) -> float:
    """The share of the words that could be real ones in this code page."""
    words = _words(sample, codec)
    if not words or any("\ufffd" in word for word in words):
        return 0
    if codec in _COMMON:
        return sum(bool(re.fullmatch(_COMMON[codec], word.encode(codec), re.S)) for word in words) / len(words)
    # Other code pages have letters where these have punctuation, so inside a word only an apostrophe or a dash passes.
    parts = ([] if re.search(r"\w[‘“”„«»•]\w|^[’”]\w", word) else _PUNCTUATION.split(word) for word in words)
    real = re.compile(_WORDS[codec]).fullmatch
    return sum(bool(own) and all(part.isascii() or real(part) for part in own) for own in parts) / len(words)


def _by_frequencies(sample: bytes, choices: list[str]) -> list[str]:
    from charset_normalizer import from_bytes

    matches = sorted(from_bytes(sample, cp_isolation=choices), key=lambda match: -match.coherence)
    if matches and matches[0].coherence > 0.15 + max((other.coherence for other in matches[1:]), default=0):
        return [matches[0].encoding]
    return choices


def _example(line: bytes, codec: str) -> str:
    return repr(next(iter(_words(line[:100_000], codec)), "")[:20])


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_WESTERN_BYTES, _as_western)
